// The parents that stand in for an origin which this cache must not connect to, or cannot.
#pragma once

#include "cache/proxy/dial.h"
#include "cache/routing/routing_method.h"

namespace translucent::cache {

struct Gateways {
  RoutingMethod* method = nullptr;
  std::vector<Route> routes;  ///< Never empty.
};

Task<Result<Gateways, Problem>> find_gateways(Worker& worker, const Request& request);

/// Whether a parent may get the request before this cache has looked its origin up.
bool may_leave_name_to_parent(const Worker& worker, const Request& request);

/// Whether the access lists keep the request from other caches too, given what came of `locate_origin`. Another cache
/// would go where this one has been told not to, or cannot tell.
bool is_denied_everywhere(const Worker& worker, const Request& request, const OriginAddresses& origin);

/// What to tell a client when the parent on `route` has answered with an error of its own.
Problem refusal_by(const Route& route, unsigned status);

/// A connection that leads to the request's host and port, through CONNECT. `method` hears if the parent is dead.
Task<Dialed> dial_tunnel(Worker& worker, RoutingMethod& method, const Route& route, const Request& request);

/// The same for a client's own CONNECT, by whichever way it may go. `way` says which that was.
Task<Dialed> dial_for_connect(Worker& worker, const Request& request, std::string_view& way);

}  // namespace translucent::cache
