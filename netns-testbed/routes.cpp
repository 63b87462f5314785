#include "netns-testbed/routes.h"

#include <deque>

namespace translucent::testbed {

std::vector<Route> routes_of(const Topology& topology, const Node& node) {
  struct Reached {
    std::size_t link;
    const Interface* gateway;
    unsigned links;
  };
  std::vector<bool> seen(topology.links.size());
  std::deque<Reached> frontier;
  for (const Interface& own : node.interfaces) {
    seen[own.link] = true;
    frontier.push_back({own.link, nullptr, 1});
  }

  std::vector<Route> routes;
  for (; !frontier.empty(); frontier.pop_front()) {
    const Reached here = frontier.front();
    for (const std::string& member : topology.links[here.link].members) {
      const Node& router = topology.node(member);
      if (!router.forwards()) continue;
      const Interface* gateway = here.gateway != nullptr ? here.gateway : router.interface_on(here.link);
      for (const Interface& onward : router.interfaces) {
        if (seen[onward.link] || topology.links[onward.link].is_for_containers) continue;
        seen[onward.link] = true;
        frontier.push_back({onward.link, gateway, here.links + 1});
        const Link& link = topology.links[onward.link];
        routes.push_back({link.subnet, gateway->address, here.links + 1});
        if (link.subnet6) routes.push_back({*link.subnet6, gateway->address6.value(), here.links + 1});
      }
    }
  }
  return routes;
}

std::vector<Route> with_default_routes(std::vector<Route> routes, bool hears_advertisements) {
  for (const Prefix& everywhere : all_addresses()) {
    const auto is_of_family = [&](const Route& route) { return route.gateway.is_v4() == everywhere.base.is_v4(); };
    const auto first = std::ranges::find_if(routes, is_of_family);
    if (first == routes.end()) continue;
    const IpAddress gateway = first->gateway;
    std::erase_if(routes, [&](const Route& route) { return route.gateway == gateway; });
    if (gateway.is_v4() || !hears_advertisements) routes.push_back({everywhere, gateway});
  }
  return routes;
}

}  // namespace translucent::testbed
