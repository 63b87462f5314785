// Reaching a server: an origin's name, the addresses that the client may use, and a connection to one, or to a cache.
#pragma once

#include "cache/net/connection.h"
#include "cache/proxy/request.h"

namespace translucent::cache {

struct Worker;

using Dialed = Result<std::shared_ptr<Connection>, Problem>;

using OriginAddresses = Result<std::vector<IpAddress>, Problem>;

/// With `may_do_without`, it hardly waits, and a time-out means only that the answer has yet to come.
Task<OriginAddresses> locate_origin(Worker& worker, const Request& request, bool may_do_without = false);

/// The first connection that any of the addresses gives; for an https URL, under verified TLS. Attempts overlap as RFC
/// 8305 says, and addresses that the name server gives late join in.
Task<Dialed> dial_origin(Worker& worker, std::span<const IpAddress> addresses, const Request& request);

/// Starts verified TLS with the URL's host.
Task<Dialed> secure(Worker& worker, std::shared_ptr<Connection> connection, http::Url url);

/// It gives up soon on a cache that shows no sign of life, unless that is the last resort.
Task<Dialed> dial_cache(Worker& worker, const Route& route);

Problem connect_problem(const Endpoint& server, ErrorCode failure);

}  // namespace translucent::cache
