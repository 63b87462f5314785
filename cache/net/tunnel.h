#pragma once

#include "cache/net/connection.h"

namespace translucent::cache {

/// Carries bytes both ways until both sides have finished, one fails, or nothing moves for 15 minutes. Returns how many
/// went to the client.
Task<std::uint64_t> run_tunnel(std::shared_ptr<Connection> client, std::shared_ptr<Connection> server);

}  // namespace translucent::cache
