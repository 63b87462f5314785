// Where a miss would go. The methods are asked as for a real one, and the keyed link is tried, but nothing is
// fetched.
#pragma once

#include "cache/net/resolver.h"
#include "cache/routing/router.h"
#include "icp/message.h"

namespace translucent::cache {

struct RoutePreview {
  /// In the order in which they would be tried, before the origin.
  std::vector<Route> routes;
  /// The first cache that would fetch it, or why there is none.
  icp::Onward onward;
  /// For an https URL: the caches that would be asked, if they had the peer key.
  std::vector<Route> passed_over;
  /// Why the first that would fetch it is not asked.
  std::optional<icp::KeyLack> key_lack;
  /// The members of the next hop's mesh that would be asked, the owner first.
  std::vector<Endpoint> next_mesh;
  /// Those that would be asked if the origin could not be reached.
  std::vector<Route> stand_ins;
};

Task<RoutePreview> preview_routes(const Router& router, Resolver& resolver, http::Url url, std::string key,
                                  unsigned intercepts);

}  // namespace translucent::cache
