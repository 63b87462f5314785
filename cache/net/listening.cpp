#include "cache/net/listening.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include "cache/net/passed_sockets.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

/// Accepted sockets inherit these.
void tune_connections_of(const Descriptor& listener) {
  const auto set = [&](int option, int value) {
    setsockopt(listener.get(), IPPROTO_TCP, option, &value, sizeof value);
  };
  set(TCP_NODELAY, 1);
  // With little unsent, bytes are still in the processor's cache when they leave, and a slow client pins few.
  set(TCP_NOTSENT_LOWAT, 128 * 1024);
}

/// The socket, or an errno.
Result<Descriptor, int> bind_to(const Endpoint& local, int type) {
  const SocketAddress address{local};
  Descriptor bound{socket(address.family(), type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
  if (!bound) return errno;
  const int on = 1;
  if (!local.address.is_v4()) setsockopt(bound.get(), IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof on);
  // For UDP it would let two caches share the port unawares.
  if (type == SOCK_STREAM) setsockopt(bound.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (type == SOCK_STREAM) tune_connections_of(bound);
  if (bind(bound.get(), address.get(), address.size()) < 0) return errno;
  if (type == SOCK_STREAM && listen(bound.get(), SOMAXCONN) < 0) return errno;
  return bound;
}

}  // namespace

Result<ListenAddress> ListenAddress::parse(std::string_view text) {
  if (const auto port = text.substr(text.starts_with(':') ? 1 : 0); std::ranges::all_of(port, is_digit)) {
    const auto number = parse_port(port);
    if (!number) return number.error();
    return ListenAddress{.port = *number};
  }
  const auto endpoint = Endpoint::parse(text);
  if (!endpoint) return endpoint.error();
  return ListenAddress{endpoint->address, endpoint->port};
}

bool ListenAddress::covers(const IpAddress& local) const {
  return !address || address == local || (address->is_unspecified() && address->is_v4() == local.is_v4());
}

std::vector<Descriptor> listen_on(const ListenAddress& where, int type, std::string_view option) {
  if (std::vector<Descriptor> passed = take_passed_sockets(where, type); !passed.empty()) {
    if (type == SOCK_STREAM) std::ranges::for_each(passed, tune_connections_of);
    return passed;
  }
  const auto addresses =
      where.address ? std::vector{*where.address} : std::vector{IpAddress{}, IpAddress{IpAddress::V6{}}};
  std::vector<Descriptor> sockets;
  for (const IpAddress& address : addresses) {
    const Endpoint local{address, where.port};
    auto bound = bind_to(local, type);
    if (bound) {
      if (type == SOCK_STREAM) store_socket(*bound, where);
      sockets.push_back(std::move(*bound));
    } else if (where.address || bound.error() != EAFNOSUPPORT) {  // A kernel without IPv6 is no error.
      fail("{}", bind_advice(fmt::format("{} {}", type == SOCK_STREAM ? "TCP" : "UDP", local), bound.error(), option));
    }
  }
  return sockets;
}

}  // namespace translucent::cache
