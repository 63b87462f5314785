#pragma once

#include "cache/client/settings.h"
#include "cache/message/reply.h"
#include "cache/message/request.h"
#include "cache/routing/mesh/mesh.h"

namespace translucent::cache {

/// For a member's reply to another cache. If the object is in demand (routing/mesh/demand.h), a cache that knows the
/// members gets a referral in place of it, and a member is advised to keep a copy.
Task<Reply> spread(Reply reply, std::shared_ptr<const Request> request, Mesh& mesh, const ClientSettings& settings,
                   const http::Identity& identity);

}  // namespace translucent::cache
