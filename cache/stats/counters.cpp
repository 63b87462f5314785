#include "cache/stats/counters.h"

namespace translucent::cache {

std::string_view name_of(Handshake result) {
  constexpr std::array names{"completed", "refused_by_client", "wrong_name", "wrong_key",
                             "timed_out", "dropped",           "failed"};
  return names.at(static_cast<std::size_t>(result));
}

Counters::Counters(Metrics& registry) : metrics{registry} {
  metrics.gauge("cache_fetches", "Fetches in flight.", [this] { return running_fetches.load(); });
  metrics.gauge("cache_unattended_fetches", "Those that go on after their clients have left.",
                [this] { return unattended_fetches.load(); });
  metrics.gauge("cache_waiting_requests", "Requests that wait for the head of a response from upstream.",
                [this] { return waiting_requests.load(); });
}

Activity::Sample Counters::sample(Instant now) const {
  Activity::Sample totals{.time = now, .saved_bytes = bytes_from_store.value()};
  requests.for_each([&](std::string_view outcome, std::uint64_t count) {
    totals.requests += count;
    if (outcome == name_of(CacheStatus::Outcome::hit)) totals.hits = count;
  });
  return totals;
}

}  // namespace translucent::cache
