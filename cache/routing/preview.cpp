#include "cache/routing/preview.h"

namespace translucent::cache {

Task<RoutePreview> preview_routes(const Router& router, Resolver& resolver, http::Url url, unsigned intercepts) {
  using Way = icp::Onward::Way;
  const RoutingSettings& settings = router.settings();
  auto lookup = settings.needs_origin_address(url, router.destinations())
                    ? resolver.resolve(url.host, Clock::now() + 1s)
                    : resolver.resolve_briefly(url.host);
  const auto addresses = co_await std::move(lookup);
  const Miss miss{url, addresses ? std::span{*addresses} : std::span<IpAddress>{}, intercepts};
  const bool asks_no_cache = router.sends_direct(url) || (url.secure && settings.clear_https_caches.is_empty());
  RoutePreview found;
  for (const auto& method : router.methods()) {
    if (asks_no_cache) break;
    const std::vector<Route> routes = co_await method->routes_for(miss);
    std::ranges::copy_if(routes, std::back_inserter(found.routes),
                         [&](const Route& route) { return settings.may_take(route, miss); });
  }

  const DiscoverySettings& discovery = settings.discovery;
  const auto next = std::ranges::find_if(
      found.routes, [](const Route& route) { return route.kind != PeerRequestKind::only_if_cached; });
  if (next != found.routes.end()) {
    const Endpoint icp = next->icp.value_or(Endpoint{next->proxy.address});
    found.onward = {next->kind == PeerRequestKind::fetch_on_path ? Way::discovered : Way::configured, icp.address.v6(),
                    icp.port, next->router.v4()};
  } else if (!addresses) {
    found.onward.way = Way::unresolved;
  } else if (!discovery.enabled || asks_no_cache) {
    found.onward.way = Way::discovery_off;
  } else if (intercepts >= discovery.max_intercepts) {
    found.onward.way = Way::hop_limit;
  }
  co_return found;
}

}  // namespace translucent::cache
