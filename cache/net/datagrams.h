// A UDP socket that talks to one server.
#pragma once

#include "cache/net/socket.h"
#include "common/bytes.h"

namespace translucent::cache {

/// The kernel then drops what others send, and an ICMP error comes back as the result of a read.
Result<Socket, ErrorCode> connect_udp(const Executor& executor, const Endpoint& server);

/// The next datagram, in `buffer`. It waits until the socket's deadline.
Task<Result<Bytes, ErrorCode>> receive(Socket& socket, MutableBytes buffer);

}  // namespace translucent::cache
