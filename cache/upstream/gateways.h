// The parents that stand in for an origin which this cache must not connect to, or cannot.
#pragma once

#include "cache/message/problem.h"
#include "cache/message/request.h"
#include "cache/routing/router.h"

namespace translucent::cache {

struct Gateways {
  RoutingMethod* method = nullptr;
  std::vector<Route> routes;  ///< Never empty.
};

Task<Result<Gateways, Problem>> find_gateways(const Router& router, const Request& request);

}  // namespace translucent::cache
