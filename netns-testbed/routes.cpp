#include "netns-testbed/routes.h"

#include <deque>

namespace translucent::testbed {

std::vector<Route> routes_of(const Topology& topology, const Node& node) {
  struct Reached {
    std::size_t link;
    std::optional<IpAddress> gateway;
  };
  std::vector<bool> seen(topology.links.size());
  std::deque<Reached> frontier;
  for (const Interface& own : node.interfaces) {
    seen[own.link] = true;
    frontier.push_back({own.link, std::nullopt});
  }

  std::vector<Route> routes;
  for (; !frontier.empty(); frontier.pop_front()) {
    const Reached here = frontier.front();
    for (const std::string& member : topology.links[here.link].members) {
      const Node& router = topology.node(member);
      if (!router.forwards()) continue;
      const IpAddress gateway = here.gateway.value_or(router.interface_on(here.link)->address);
      for (const Interface& onward : router.interfaces) {
        if (seen[onward.link]) continue;
        seen[onward.link] = true;
        frontier.push_back({onward.link, gateway});
        routes.push_back({topology.links[onward.link].subnet, gateway});
      }
    }
  }
  return routes;
}

}  // namespace translucent::testbed
