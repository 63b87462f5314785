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

bool names(const std::string& host, const http::Url& origin) {
  if (host == origin.host && host.find(':') == std::string::npos) return true;
  const auto named = http::Url::parse("https://" + host);
  // Some clients leave the port out of Host.
  return named && named->host == origin.host && (named->port == 443 || named->port == origin.port) &&
         host.find_first_of("/?#@") == std::string::npos;
}

Result<http::Url, Problem> url_in_tunnel(const http::RequestHead& head, const ConnectionInfo& connection_info,
                                         const ClientSettings& /*settings*/) {
  const http::Url& origin = connection_info.opened_tunnel.value();
  const auto misdirected = [&](std::string_view asked) {
    return Problem{Problem::Kind::misdirected,
                   fmt::format("This tunnel is to {}, and serves nothing of {}.", origin.authority(), asked)};
  };
  if (head.has_method("CONNECT")) return misdirected(head.target);

  const std::string host = head.fields.joined("Host");
  if (head.fields.has("Host") && !names(host, origin)) return misdirected(host);

  if (head.target == "*") return origin;
  auto url = head.target.starts_with('/') ? origin.with_target(head.target) : http::Url::parse(head.target);
  if (!url)
    return Problem{Problem::Kind::bad_request, fmt::format("The URL is refused because {}.", url.error().message)};
  if (!url->has_origin_of(origin)) return misdirected(url->authority());
  return std::move(*url);
}

}  // namespace

const WayIn opened_tunnel{.takes = is_in_opened_tunnel, .url_of = url_in_tunnel, .is_addressed_to_cache = false};

}  // namespace translucent::cache
