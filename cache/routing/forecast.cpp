#include "cache/routing/forecast.h"

namespace translucent::cache {

Task<Forecast> forecast(Worker& worker, http::Url url, unsigned intercepts) {
  using Way = icp::Onward::Way;
  auto lookup = worker.needs_origin_address(url) ? worker.resolver.resolve(url.host, Clock::now() + 1s)
                                                 : worker.resolver.resolve_briefly(url.host);
  const auto addresses = co_await std::move(lookup);
  const Miss miss{url, addresses ? std::span{*addresses} : std::span<IpAddress>{}, intercepts};
  const bool is_stopped = worker.sends_direct(url) || (url.secure && worker.config.clear_https_caches.is_empty());
  Forecast found;
  for (const auto& method : worker.routing) {
    if (is_stopped) break;
    const std::vector<Route> routes = co_await method->routes_for(miss);
    std::ranges::copy_if(routes, std::back_inserter(found.routes),
                         [&](const Route& route) { return worker.may_take(route, miss); });
  }

  const DiscoverySettings& discovery = worker.config.discovery;
  const auto next =
      std::ranges::find_if(found.routes, [](const Route& route) { return route.errand != Errand::lend_copy; });
  if (next != found.routes.end()) {
    const Endpoint icp = next->icp.value_or(Endpoint{next->proxy.address});
    found.onward = {next->errand == Errand::fetch_on_path ? Way::discovered : Way::configured, icp.address.v6(),
                    icp.port, next->router.v4()};
  } else if (!addresses) {
    found.onward.way = Way::unresolved;
  } else if (!discovery.enabled || is_stopped) {
    found.onward.way = Way::discovery_off;
  } else if (intercepts >= discovery.max_intercepts) {
    found.onward.way = Way::hop_limit;
  }
  co_return found;
}

}  // namespace translucent::cache
