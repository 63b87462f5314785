// A client that has no proxy set, whose connection a firewall has redirected here. See original_destination.h for why
// its Host is checked too.
#include <fmt/format.h>

#include "cache/client/ways/way_in.h"

namespace translucent::cache {
namespace {

bool is_intercepted(const http::RequestHead& /*head*/, const ConnectionInfo& connection_info,
                    const ClientSettings& /*settings*/) {
  return connection_info.is_intercepted();
}

Result<http::Url, Problem> intercepted_url(const http::RequestHead& head, const ConnectionInfo& connection_info,
                                           const ClientSettings& /*settings*/) {
  const std::optional<Endpoint>& destination = connection_info.original_destination;
  if (!destination) {
    return Problem{
        Problem::Kind::bad_request,
        "This port is for connections that this host's firewall redirects. As a proxy, use the port of --listen."};
  }
  if (head.has_method("CONNECT")) {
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
  return std::move(*url);
}

}  // namespace

const WayIn interception{.takes = is_intercepted, .url_of = intercepted_url, .is_addressed_to_cache = false};

}  // namespace translucent::cache
