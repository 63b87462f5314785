#include "router-agent/ways_back.h"

#include "common/kernel_routes.h"

namespace translucent::agent {

WayBack WaysBack::find(const IpAddress& origin, const IpAddress& client, unsigned interface, bool is_local,
                       Instant now) {
  // IPv4 keeps to the interface that it is given, whatever the source.
  Known& known = known_[{interface, client, origin.is_v4() ? IpAddress{} : origin}];
  if (now >= known.expiry) known = {ask_kernel(origin, client, interface, is_local), now + 1s};
  return known.way;
}

WayBack WaysBack::ask_kernel(const IpAddress& origin, const IpAddress& client, unsigned interface, bool is_local) {
  const auto route = find_route(routing_, client, interface, origin);
  if (route && (route->is_local || !is_local)) return WayBack::route;
  const auto link = interface != 0 ? find_link(routing_, interface) : std::nullopt;
  if (!link) return WayBack::none;
  return link->is_ethernet ? WayBack::ethernet : WayBack::point_to_point;
}

}  // namespace translucent::agent
