#include "cache/upstream/gateways.h"

#include <fmt/format.h>

namespace translucent::cache {

Task<Result<Gateways, Problem>> find_gateways(const Router& router, const Request& request) {
  if (request.has_looped) {
    co_return Problem{Problem::Kind::loop, "The request has come back to this cache, which may not go direct."};
  }
  for (const auto& method : router.methods()) {
    // A parent would go where the name leads, which is not where a pinned request wants to go.
    if (request.pinned_address) break;
    auto routes = co_await method->gateways_to(request.url, request.intercepts);
    if (routes.empty()) continue;
    routes.back().is_last_resort = router.forbids_direct(request.url);
    co_return Gateways{method, std::move(routes)};
  }
  co_return Problem{Problem::Kind::cannot_connect,
                    fmt::format("No parent is there for {}, and this cache has --never-direct.", request.url.host)};
}

}  // namespace translucent::cache
