#include "cache/routing/preview.h"

namespace translucent::cache {
namespace {

Task<> add_routes_of(RoutingMethod& method, const Router& router, const Miss& miss, RoutePreview& found) {
  const std::vector<Route> routes = co_await method.routes_for(miss);
  for (const Route& route : routes) {
    if (route.mesh_role == MeshRole::direct) found.next_mesh.push_back(route.proxy);
    // Which other members would be asked says nothing about where the object belongs.
    const bool is_aside =
        route.is_failover || (route.way == way::mesh && route.kind == PeerRequestKind::only_if_cached);
    if (is_aside || !route.suits(miss)) continue;
    std::optional<Route> secured = router.secured(route, miss);
    if (secured && secured->is_keyed) {
      const auto link = co_await router.links().dial(route);
      if (!link && link.error().is_remembered()) secured.reset();
    }
    (secured ? found.routes : found.passed_over).push_back(secured.value_or(route));
  }
  for (const Route& route : method.stand_ins_for(miss)) {
    if (!route.is_failover && route.suits(miss) && router.secured(route, miss)) found.stand_ins.push_back(route);
  }
}

}  // namespace

Task<RoutePreview> preview_routes(const Router& router, Resolver& resolver, http::Url url, std::string key,
                                  unsigned intercepts) {
  using Way = icp::Onward::Way;
  const RoutingSettings& settings = router.settings();
  auto lookup = settings.needs_origin_address(url, router.destinations())
                    ? resolver.resolve(url.host, Clock::now() + 1s)
                    : resolver.resolve_briefly(url.host);
  const auto addresses = co_await std::move(lookup);
  const Miss miss{.url = url,
                  .origin_addresses = addresses ? std::span{*addresses} : std::span<IpAddress>{},
                  .intercepts = intercepts,
                  .key = key};
  const bool lacks_key = url.secure && !settings.shares_https();
  const bool asks_no_cache = router.sends_direct(url) || lacks_key;

  RoutePreview found;
  if (lacks_key && settings.uses_other_caches()) found.key_lack = icp::KeyLack{};
  for (const auto& method : router.methods()) {
    if (!asks_no_cache) co_await add_routes_of(*method, router, miss, found);
  }
  const auto fetches = [](const Route& route) { return route.kind != PeerRequestKind::only_if_cached; };
  if (const auto keyless = std::ranges::find_if(found.passed_over, fetches); keyless != found.passed_over.end()) {
    found.key_lack = settings.peer_keys ? icp::KeyLack{keyless->proxy.address.v6()} : icp::KeyLack{};
  }

  const DiscoverySettings& discovery = settings.discovery;
  const auto next = std::ranges::find_if(found.routes, fetches);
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
