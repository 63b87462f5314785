#pragma once

#include "cache/body/body.h"
#include "cache/net/connection.h"

namespace translucent::cache {

/// Carries bytes both ways until both sides have finished, one fails, or nothing moves for 15 minutes. Returns how many
/// went to the client.
Task<std::uint64_t> run_tunnel(std::shared_ptr<Connection> client, std::shared_ptr<Connection> server);

/// The same for a client's side that is streams: `upload` goes to the server, and what comes back is returned.
std::unique_ptr<BodyStream> carry_as_streams(const std::shared_ptr<Connection>& server,
                                             std::shared_ptr<BodyStream> upload);

}  // namespace translucent::cache
