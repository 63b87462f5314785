#include "cache/fetch/stand_ins.h"

#include "cache/net/waiter.h"
#include "cache/sync/scoped_count.h"

namespace translucent::cache {

policy::StandInTerms stand_in_terms(const Fetcher& fetcher, std::string_view url, const policy::LifetimeRule& rule) {
  const bool is_guaranteed = fetcher.upstream.settings.is_offline || fetcher.state.store.pins().has(url);
  return {
      .limit = is_guaranteed ? http::forever : std::chrono::ceil<policy::Seconds>(fetcher.settings.stale_if_offline),
      .is_for_jobs = rule.is_for_jobs(),
      .is_guaranteed = is_guaranteed};
}

Task<std::optional<Instant>> time_to_fall_back(const Fetcher& fetcher, const Request& request) {
  using Advice = OriginHealth::Advice;
  const std::optional<Duration> wait = fetcher.upstream.settings.fallback_wait;
  if (!wait) co_return Instant::max();
  OriginHealth& health = fetcher.upstream.origins.health;
  const Instant start = Clock::now();
  Advice advice = health.advise(request, start);
  if (advice == Advice::probe) co_return start + std::min(*wait, probe_wait);
  // So that nobody gets a stale copy from an origin that has just come back.
  while (advice == Advice::await_probe && Clock::now() < start + probe_wait) {
    const ScopedCount waiting{fetcher.counters.waiting_requests};
    const auto pause = Waiter::make(fetcher.executor);
    co_await pause->wait(Clock::now() + 10ms);
    advice = health.peek(request, Clock::now());
  }
  co_return advice == Advice::ask ? std::optional{start + *wait} : std::nullopt;
}

Removal judge_removal(const Fetcher& fetcher, const std::string& url) {
  const Duration limit = fetcher.settings.stale_if_removed;
  if (fetcher.state.store.pins().has(url)) return limit > 0s ? Removal::stand_in : Removal::keep_copy;
  if (limit == 0s) return Removal::remove_copy;
  const Instant now = Clock::now();
  const Instant since = fetcher.state.hints.removed.update(
      url, now, Instant::max(), [&](Instant& first) { return first = first == Instant{} ? now : first; });
  return now - since < limit ? Removal::stand_in : Removal::remove_copy;
}

}  // namespace translucent::cache
