#include "cache/client/original_destination.h"

#include <fmt/format.h>
#include <netinet/in.h>

#include "common/net/interfaces.h"

namespace translucent::cache {
namespace {

/// SO_ORIGINAL_DST, and its twin for IPv6. The kernel's headers for them clash with the C library's.
constexpr int original_destination_option = 80;
/// The client has an address already, so the request can do without.
constexpr Duration time_to_verify = 1s;

}  // namespace

std::optional<Endpoint> original_destination(const Descriptor& socket) {
  sockaddr_storage storage{};
  auto& address = reinterpret_cast<sockaddr&>(storage);
  socklen_t size = sizeof storage;
  if (getsockname(socket.get(), &address, &size) < 0) return std::nullopt;
  const Endpoint local = Endpoint::from(address);

  // REDIRECT and DNAT leave it with the connection tracker. With TPROXY it is the socket's own address.
  const int level = local.address.is_v4() ? int{IPPROTO_IP} : int{IPPROTO_IPV6};
  const bool is_tracked = getsockopt(socket.get(), level, original_destination_option, &address, &size) == 0;
  if (is_tracked && Endpoint::from(address) != local) return Endpoint::from(address);
  const bool is_own = local.address.is_loopback() ||
                      std::ranges::count(interface_addresses(), local.address, &InterfaceAddress::address) > 0;
  return is_own ? std::nullopt : std::optional{local};
}

Task<bool> is_host_at(Resolver& resolver, const Request& request, Endpoint destination) {
  const auto named = http::Url::parse(fmt::format("http://{}", request.head.fields.get("Host").value_or("")));
  // Behind a port forward, Host has another port than the connection, and the server may depend on it.
  if (named && named->port != destination.port) co_return false;
  const auto addresses = co_await resolver.resolve(request.url.host, Clock::now() + time_to_verify);
  const bool is_there = addresses && std::ranges::count(*addresses, destination.address) > 0;
  co_return is_there;
}

}  // namespace translucent::cache
