#pragma once

#include <sys/socket.h>

#include "common/descriptor.h"
#include "common/error.h"

namespace translucent::cfp {

/// Throws, with advice, if it cannot.
inline Descriptor open_raw_socket(int family, int type, int protocol) {
  Descriptor opened{socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol)};
  if (!opened) fail("cannot open a raw socket: {}", errno == EPERM ? "needs CAP_NET_RAW; run as root" : errno_text());
  return opened;
}

void set_option(const Descriptor& socket, int level, int option, const auto& value) {
  checked(setsockopt(socket.get(), level, option, &value, sizeof value), "set up a raw socket");
}

}  // namespace translucent::cfp
