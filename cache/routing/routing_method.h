// Where a miss goes. A fetch asks each method in turn and tries the routes that it gets; when all have failed, or
// there are none, it goes to the origin. So a method can only ever cost time, never a request.
#pragma once

#include <vector>

#include "cache/net/task.h"
#include "cache/routing/route.h"

namespace translucent::cache {

/// Each worker has its own instance, and calls it on its own thread.
class RoutingMethod {
 public:
  virtual ~RoutingMethod() = default;

  /// Called on the first worker's instance alone, to start and to end what the method does in the background.
  virtual void start() {}
  virtual void stop() {}

  /// The URL is to go to its origin, with no method asked.
  virtual bool sends_direct(const http::Url& /*url*/) const { return false; }
  /// This cache must not connect to the URL's origin.
  virtual bool forbids_direct(const http::Url& /*url*/) const { return false; }

  /// The caches that can stand in for the origin, for requests of every kind.
  virtual Task<std::vector<Route>> gateways_to(const http::Url& /*url*/, unsigned /*intercepts*/) {
    co_return std::vector<Route>{};
  }

  /// It is of no use without the origin's addresses.
  virtual bool needs_origin_addresses() const { return false; }

  /// Best first. The method bounds its own wait.
  virtual Task<std::vector<Route>> routes_for(const Miss& miss) = 0;

  /// The caches to ask when there is no route, no DNS or no origin.
  virtual bool has_stand_ins() const { return false; }
  virtual std::vector<Route> stand_ins_for(const Miss& /*miss*/) { return {}; }
  /// Another cache has said that it will send this miss here. The method may start what `routes_for` would wait for.
  virtual void prepare_route(const Miss& /*miss*/) {}

  /// The cache on one of this method's routes is dead, hung or refuses this cache.
  virtual void report_failure(const Route& route) = 0;

  /// That cache lives but could not get this miss, which another way then did.
  virtual void report_cannot_reach_origin(const Route& /*route*/, const Miss& /*miss*/) {}
};

}  // namespace translucent::cache
