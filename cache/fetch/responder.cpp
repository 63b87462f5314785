#include "cache/fetch/responder.h"

#include "cache/fetch/transaction.h"

namespace translucent::cache {

Responder::Responder(const Executor& executor, const CachingSettings& settings, const http::Identity& identity,
                     CacheState& state, UpstreamClient& upstream, Purger& purger, Counters& counters)
    : executor_{executor},
      settings_{settings},
      identity_{identity},
      state_{state},
      counters_{counters},
      resumer_{executor, *this, counters.resumed_bodies},
      parts_{executor, *this, state, purger},
      fetcher_{executor, settings, identity, state, upstream, purger, parts_, counters} {}

Task<Reply> Responder::answer(std::shared_ptr<const Request> request) {
  Transaction transaction{*this, std::move(request)};
  if (auto hit = transaction.from_memory()) co_return std::move(*hit);
  const InterimSink nowhere;
  co_return co_await transaction.from_disk_or_upstream(Waiter::make(executor_), nullptr, nowhere);
}

}  // namespace translucent::cache
