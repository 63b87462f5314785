// One worker's way to answer requests, its clients' and its own. It owns the parts of this folder that a worker has one
// of, and each request gets a `Transaction` that uses them.
#pragma once

#include "cache/fetch/fetch.h"
#include "cache/fetch/resumable_body.h"
#include "cache/fetch/subrequests.h"

namespace translucent::cache {

class Responder final : public Subrequests {
 public:
  Responder(const Executor& executor, const CachingSettings& settings, const http::Identity& identity,
            CacheState& state, UpstreamClient& upstream, Purger& purger, Counters& counters);

  Task<Reply> answer(std::shared_ptr<const Request> request) override;

 private:
  friend class Transaction;

  Executor executor_;
  const CachingSettings& settings_;
  const http::Identity& identity_;
  CacheState& state_;
  Counters& counters_;
  BodyResumer resumer_;
  PartFinder parts_;
  Fetcher fetcher_;
};

}  // namespace translucent::cache
