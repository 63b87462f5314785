// A client that has this cache as its proxy, and sends whole URLs and CONNECT.
#include <fmt/format.h>

#include "cache/client/ways/way_in.h"

namespace translucent::cache {
namespace {

bool takes_any(const http::RequestHead& /*head*/, const ConnectionInfo& /*connection_info*/,
               const ClientSettings& /*settings*/) {
  return true;
}

Result<http::Url, Problem> proxied_url(const http::RequestHead& head, const ConnectionInfo& /*connection_info*/,
                                       const ClientSettings& /*settings*/) {
  const bool is_tunnel = head.has_method("CONNECT");
  if (!is_tunnel && head.target.starts_with('/')) {
    return Problem{
        Problem::Kind::bad_request,
        "This is a proxy, not a web server. Name it as the client's proxy, as in: curl --proxy HOST:PORT URL. "
        "For a mirror path, the operator has to list its host with --mirror."};
  }
  auto url = is_tunnel ? http::Url::parse_authority(head.target) : http::Url::parse(head.target);
  if (!url) {
    return Problem{Problem::Kind::bad_request, fmt::format("The URL is refused because {}.", url.error().message)};
  }

  return std::move(*url);
}

}  // namespace

const WayIn forward_proxy{.takes = takes_any, .url_of = proxied_url, .is_proxy = true};

}  // namespace translucent::cache
