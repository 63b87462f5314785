// With --accelerate, a client that takes this cache for the one origin, and sends paths.
#include "cache/client/ways/way_in.h"

namespace translucent::cache {
namespace {

bool is_accelerating(const http::RequestHead& /*head*/, const ConnectionInfo& /*connection_info*/,
                     const ClientSettings& settings) {
  return settings.accelerated.has_value();
}

Result<http::Url, Problem> accelerated_url(const http::RequestHead& head, const ConnectionInfo& /*connection_info*/,
                                           const ClientSettings& settings) {
  const http::Url& origin = settings.accelerated.value();
  const bool is_path = head.target.starts_with('/') && !head.has_method("CONNECT");
  auto url = http::Url::parse(is_path ? origin.to_string() + head.target.substr(1) : head.target);
  if (url && url->has_origin_of(origin) && !head.has_method("CONNECT")) return std::move(*url);
  return Problem{Problem::Kind::destination_denied, "This cache serves one site, and is no proxy. Ask it for a path."};
}

}  // namespace

const WayIn accelerator{.takes = is_accelerating, .url_of = accelerated_url, .is_accelerator = true};

}  // namespace translucent::cache
