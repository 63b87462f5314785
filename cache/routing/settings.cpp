#include "cache/routing/settings.h"

#include <algorithm>

namespace translucent::cache {

bool RoutingSettings::has_listed_caches() const {
  return !hierarchy.peers.empty() || !map.servers.empty() || !mesh.members.empty();
}

bool RoutingSettings::sends_https_in_clear(std::string_view name, const IpAddress& address) const {
  return clear_https_caches.has_address(address) || (!name.empty() && clear_https_caches.has_host(name));
}

bool RoutingSettings::needs_origin_address(const http::Url& url, const DestinationAccess& destinations) const {
  return std::ranges::none_of(hierarchy.peers, &Peer::is_parent) || destinations.needs_address(url.host);
}

}  // namespace translucent::cache
