#pragma once

#include "common/bytes.h"
#include "common/net/interfaces.h"

namespace translucent {

/// Sends through `source`'s interface and from its address, if there is one. Returns 0 or an errno.
int send_datagram(int socket, const Endpoint& destination, Bytes payload,
                  const std::optional<InterfaceAddress>& source);

}  // namespace translucent
