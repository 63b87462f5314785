// Reaching an origin: its name, the addresses that the client may use, and a connection to one of them.
#pragma once

#include "cache/net/connection.h"
#include "cache/proxy/request.h"

namespace translucent::cache {

struct Worker;

using Dialed = Result<std::shared_ptr<Connection>, Problem>;

Task<Result<std::vector<IpAddress>, Problem>> locate_origin(Worker& worker, const Request& request);

/// Tries the addresses in turn. For an https URL, the connection is under verified TLS.
Task<Dialed> dial_origin(Worker& worker, std::span<const IpAddress> addresses, const http::Url& url);

Problem connect_problem(const Endpoint& server, ErrorCode failure);

}  // namespace translucent::cache
