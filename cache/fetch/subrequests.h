#pragma once

#include "cache/message/reply.h"
#include "cache/message/request.h"
#include "cache/net/task.h"

namespace translucent::cache {

/// Answers requests of the cache's own: for a slice, for the rest of a broken body, or for the list of groups. They are
/// stored, collapsed and routed like a client's.
class Subrequests {
 public:
  virtual Task<Reply> answer(std::shared_ptr<const Request> request) = 0;
  Task<Reply> send(Request request) { return answer(std::make_shared<const Request>(std::move(request))); }

 protected:
  ~Subrequests() = default;
};

}  // namespace translucent::cache
