#include "cache/net/datagrams.h"

namespace translucent::cache {

Result<Socket, ErrorCode> connect_udp(const Executor& executor, const Endpoint& server) {
  Descriptor descriptor = Socket::open(server.address, SOCK_DGRAM);
  const SocketAddress address{server};
  if (!descriptor || connect(descriptor.get(), address.get(), address.size()) < 0) return last_error();
  return Socket{executor, std::move(descriptor)};
}

Task<Result<Bytes, ErrorCode>> receive(Socket& socket, MutableBytes buffer) {
  for (;;) {
    if (const ErrorCode failure = co_await socket.wait(Readiness::readable)) co_return failure;
    const ssize_t size = recv(socket.descriptor(), buffer.data(), buffer.size(), 0);
    if (size >= 0) co_return Bytes{buffer.first(size)};
    if (errno != EAGAIN) co_return last_error();
  }
}

}  // namespace translucent::cache
