// Where a miss would go. The methods are asked as for a real one, but nothing is fetched.
#pragma once

#include "cache/worker.h"

namespace translucent::cache {

struct Forecast {
  /// In the order in which they would be tried, before the origin.
  std::vector<Route> routes;
  /// The first cache that would fetch it, or why there is none.
  icp::Onward onward;
};

Task<Forecast> forecast(Worker& worker, http::Url url, unsigned intercepts);

}  // namespace translucent::cache
