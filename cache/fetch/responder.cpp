#include "cache/fetch/responder.h"

#include "cache/fetch/transaction.h"

namespace translucent::cache {

Responder::Responder(const Executor& executor, const CachingSettings& settings, const http::Identity& identity,
                     CacheState& state, UpstreamClient& upstream, Purger& purger, Counters& counters)
    : fetcher_{executor, settings, identity, state, upstream, purger, parts_, counters} {}

Task<Reply> Responder::answer(std::shared_ptr<const Request> request) {
  Transaction transaction{*this, std::move(request)};
  if (auto hit = transaction.from_memory()) co_return std::move(*hit);
  const InterimSink nowhere;
  co_return co_await transaction.from_disk_or_upstream(Waiter::make(fetcher_.executor), nullptr, nowhere);
}

Task<std::optional<Reply>> Responder::find(Request request) {
  Transaction transaction{*this, std::make_shared<const Request>(std::move(request))};
  if (auto hit = transaction.from_memory()) co_return hit;
  co_return co_await transaction.without_fetching(Waiter::make(fetcher_.executor));
}

Task<std::optional<Reply>> Responder::find_stand_in(Request request) {
  Transaction transaction{*this, std::make_shared<const Request>(std::move(request))};
  co_return co_await transaction.without_origin(Waiter::make(fetcher_.executor));
}

void Responder::note_stand_in(const http::Url& url, std::string_view detail) const {
  Counters& counters = fetcher_.counters;
  if (detail == stale_if_removed_detail)
    counters.removal_log.warning("{} has removed a file, and its stored copy stands in", url.authority());
  if (detail != stale_if_offline_detail) return;
  counters.offline_hits.add();
  if (!fetcher_.upstream.settings.is_offline) fetcher_.upstream.origins.outages.note_stand_in(url, Clock::now());
}

}  // namespace translucent::cache
