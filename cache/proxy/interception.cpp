#include "cache/proxy/interception.h"

#include <netinet/in.h>

#include "cache/worker.h"
#include "common/interfaces.h"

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

Result<http::RequestHead, Problem> as_proxy_request(http::RequestHead head,
                                                    const std::optional<Endpoint>& destination) {
  if (!destination) {
    return Problem{
        Problem::Kind::bad_request,
        "This port is for connections that this host's firewall redirects. As a proxy, use the port of --listen."};
  }
  if (head.method == "CONNECT") {
    return Problem{Problem::Kind::destination_denied, "An intercepted connection cannot be a tunnel."};
  }

  const bool is_path = head.target.starts_with('/') || head.target == "*";
  const std::string host = head.fields.has("Host") ? head.fields.joined("Host") : destination->to_string();
  auto url =
      http::Url::parse(is_path ? fmt::format("http://{}{}", host, head.target == "*" ? "" : head.target) : head.target);
  if (!url || url->secure || (is_path && (host.empty() || host.find_first_of("/?#@, ") != std::string::npos))) {
    return Problem{Problem::Kind::bad_request, "The request's Host and target do not make an http URL."};
  }
  url->port = destination->port;
  const bool is_about_server = head.target == "*";
  head.target = url->to_string();
  if (is_about_server) head.target.pop_back();
  return head;
}

Task<> verify_host(Worker& worker, Request& request, Endpoint destination) {
  const auto host = request.head.fields.get("Host");
  const auto named = http::Url::parse(fmt::format("http://{}", host.value_or("")));
  // Behind a port forward, Host has another port than the connection, and the server may depend on it.
  if (!named || named->port == destination.port) {
    const auto addresses = co_await worker.resolver.resolve(request.url.host, Clock::now() + time_to_verify);
    if (addresses && std::ranges::count(*addresses, destination.address) > 0) co_return;
  }
  request.pinned_address = destination.address;
  worker.shared.counters.unverified_hosts.Increment();
}

}  // namespace translucent::cache
