// For a cache that must not connect to origins: the parents that stand in for them.
#pragma once

#include "cache/proxy/dial.h"
#include "cache/routing/routing_method.h"

namespace translucent::cache {

struct Gateways {
  RoutingMethod* method = nullptr;  ///< Null if the request may go to its origin.
  std::vector<Route> routes;
};

/// An error if it may go neither there nor through any gateway.
Task<Result<Gateways, Problem>> find_gateways(Worker& worker, const Request& request);

/// Whether the access lists keep the request from other caches too, given what came of `locate_origin`. Another cache
/// would go where this one has been told not to, or cannot tell.
bool is_denied_everywhere(const Worker& worker, const Request& request,
                          const Result<std::vector<IpAddress>, Problem>& origin);

/// A connection that leads to the request's host and port, through CONNECT at the first gateway that grants it.
Task<Dialed> dial_tunnel(Worker& worker, const Gateways& gateways, const Request& request);

}  // namespace translucent::cache
