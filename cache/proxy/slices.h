// Ranges of a body that is not stored whole.
//
// The body is cut into slices of 1 MiB, and each is asked for by a request of its own. So a slice is stored, shared,
// validated and routed like any response, and the next cache gets requests for exactly its own slices. Slices are
// joined only under one strong validator: the newest slice decides which version that is, and others are fetched again.
#pragma once

#include "cache/net/task.h"
#include "cache/proxy/reply.h"
#include "cache/proxy/request.h"

namespace translucent::cache {

struct Worker;

/// For a request with ranges. Nothing if the origin's answers cannot be used so, and the request should go as it is.
Task<std::optional<Reply>> reply_from_slices(Worker& worker, std::shared_ptr<const Request> request);

}  // namespace translucent::cache
