// Reaching a server: an origin's name, the addresses that the client may use, and a connection to one, or to a cache.
#pragma once

#include "cache/net/connection.h"
#include "cache/proxy/request.h"

namespace translucent::cache {

struct Worker;

using Dialed = Result<std::shared_ptr<Connection>, Problem>;

Task<Result<std::vector<IpAddress>, Problem>> locate_origin(Worker& worker, const Request& request);

/// Tries the addresses in turn. For an https URL, the connection is under verified TLS.
Task<Dialed> dial_origin(Worker& worker, std::span<const IpAddress> addresses, const http::Url& url);

/// Starts verified TLS with `host`.
Task<Dialed> secure(Worker& worker, std::shared_ptr<Connection> connection, std::string host);

/// It gives up soon on a cache that shows no sign of life.
Task<Dialed> dial_cache(Worker& worker, const Route& route);

Problem connect_problem(const Endpoint& server, ErrorCode failure);

}  // namespace translucent::cache
