#include "router-agent/return_routes.h"

#include "common/netlink/kernel_routes.h"

namespace translucent::agent {

ReturnRoute ReturnRoutes::find(const IpAddress& origin, const IpAddress& client, const Ingress& ingress, bool is_local,
                               Instant now) {
  // IPv4 keeps to the interface that it is given, whatever the source.
  Known& known = known_[{ingress.interface, ingress.neighbour, client, origin.is_v4() ? IpAddress{} : origin}];
  if (now >= known.expiry) known = {ask_kernel(origin, client, ingress, is_local), now + 1s};
  return known.way;
}

ReturnRoute ReturnRoutes::ask_kernel(const IpAddress& origin, const IpAddress& client, const Ingress& ingress,
                                     bool is_local) {
  const auto route = find_route(routing_, client, ingress.interface, origin);
  if (route && (route->is_local || (route->is_on_link && !is_local))) return ReturnRoute::route;
  const auto link = ingress.interface != 0 ? find_link(routing_, ingress.interface) : std::nullopt;
  if (!link) return route && !is_local ? ReturnRoute::route : ReturnRoute::none;
  if (!link->is_ethernet) return route ? ReturnRoute::route : ReturnRoute::point_to_point;
  if (!route) return ReturnRoute::ethernet;
  // The WAN's gateway may be on the same link as the router that brought the query.
  const auto gateway = route->gateway ? find_neighbour(routing_, *route->gateway, route->interface) : std::nullopt;
  return !ingress.neighbour || gateway == ingress.neighbour ? ReturnRoute::route : ReturnRoute::ethernet;
}

}  // namespace translucent::agent
