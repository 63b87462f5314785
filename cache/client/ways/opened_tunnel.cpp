// With --decrypt, a client that has sent CONNECT and then shaken hands with this cache, which it takes for the origin.
// It is served that one origin, whatever else it names.
#include <fmt/format.h>

#include "cache/client/ways/way_in.h"

namespace translucent::cache {
namespace {

bool is_in_opened_tunnel(const http::RequestHead& /*head*/, const ConnectionInfo& connection_info,
                         const ClientSettings& /*settings*/) {
  return connection_info.opened_tunnel.has_value();
}

Result<http::Url, Problem> url_in_tunnel(const http::RequestHead& head, const ConnectionInfo& connection_info,
                                         const ClientSettings& /*settings*/) {
  const http::Url& origin = connection_info.opened_tunnel.value();
  const auto misdirected = [&](std::string_view asked) {
    return Problem{Problem::Kind::misdirected,
                   fmt::format("This tunnel is to {}, and serves nothing of {}.", origin.authority(), asked)};
  };
  if (head.has_method("CONNECT")) return misdirected(head.target);

  if (head.fields.has("Host")) {
    const std::string host = head.fields.joined("Host");
    const auto named = http::Url::parse("https://" + host);
    // Some clients leave the port out of Host.
    const bool has_port = named && named->port != 443;
    if (!named || named->host != origin.host || (has_port && named->port != origin.port) ||
        host.find_first_of("/?#@") != std::string::npos) {
      return misdirected(host);
    }
  }

  if (head.target == "*") return origin;
  auto url = http::Url::parse(head.target.starts_with('/') ? origin.to_string() + head.target.substr(1) : head.target);
  if (!url)
    return Problem{Problem::Kind::bad_request, fmt::format("The URL is refused because {}.", url.error().message)};
  if (!url->has_origin_of(origin)) return misdirected(url->authority());
  return std::move(*url);
}

}  // namespace

const WayIn opened_tunnel{.takes = is_in_opened_tunnel, .url_of = url_in_tunnel, .is_addressed_to_cache = false};

}  // namespace translucent::cache
