// One worker's way to answer requests, its clients' and its own. It owns the parts of this folder that a worker has one
// of, and each request gets a `Transaction` that uses them.
#pragma once

#include "cache/fetch/copier.h"
#include "cache/fetch/resumable_body.h"
#include "cache/fetch/source.h"
#include "cache/fetch/subrequests.h"

namespace translucent::cache {

class Responder final : public Subrequests {
 public:
  Responder(const Executor& executor, const CachingSettings& settings, const http::Identity& identity,
            CacheState& state, UpstreamClient& upstream, Purger& purger, Counters& counters);

  Task<Reply> answer(std::shared_ptr<const Request> request) override;
  /// From the store, or from a fetch whose response has begun. It starts none.
  Task<std::optional<Reply>> find(Request request);
  /// What the store would send if the origin were down.
  Task<std::optional<Reply>> find_stand_in(Request request);

  const Fetcher& fetcher() const { return fetcher_; }
  /// A stored response has stood in for the origin of `url`, with this `detail` in its Cache-Status.
  void note_stand_in(const http::Url& url, std::string_view detail) const;

 private:
  friend class Transaction;

  const Fetcher fetcher_;
  BodyResumer resumer_{fetcher_.executor, *this, fetcher_.counters.resumed_bodies};
  Copier copier_{fetcher_};
  PartFinder parts_{fetcher_.executor, *this, fetcher_.state, fetcher_.purger};
};

}  // namespace translucent::cache
