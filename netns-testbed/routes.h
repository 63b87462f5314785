#pragma once

#include <vector>

#include "netns-testbed/topology.h"

namespace translucent::testbed {

struct Route {
  Prefix destination;
  IpAddress gateway;
  unsigned links = 0;  ///< On the way, with the node's own and the destination.

  bool operator==(const Route&) const = default;
};

/// A route to every subnet that `node` can reach through routers and is not on, by the fewest hops. Among equal paths
/// the link declared first wins.
std::vector<Route> routes_of(const Topology& topology, const Node& node);

/// With a default route in place of those through the first gateway. For IPv6, router advertisements may bring that.
std::vector<Route> with_default_routes(std::vector<Route> routes, bool hears_advertisements);

}  // namespace translucent::testbed
