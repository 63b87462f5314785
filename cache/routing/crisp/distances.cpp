#include "cache/routing/crisp/distances.h"

#include <algorithm>

namespace translucent::cache {
namespace {

/// Round trips that differ by less are taken as equal, or noise would send all of a LAN's requests to one holder.
Duration noise_in(Duration round_trip) {
  return 1ms + round_trip / 4;
}

}  // namespace

std::vector<Endpoint> HolderDistances::take_due(std::span<const Endpoint> holders, Instant now) {
  std::vector<Endpoint> due;
  for (const Endpoint& holder : holders) {
    Entry& entry = entries_[holder];
    if (entry.began && now < *entry.began + measuring_interval) continue;
    entry.began = now;
    due.push_back(holder);
  }
  return due;
}

void HolderDistances::note(const Endpoint& holder, std::optional<Duration> round_trip) {
  Entry& entry = entries_[holder];
  entry.has_result = true;
  entry.round_trip = round_trip;
  // It may only have been restarting, and must not pass for far away until the interval is over.
  if (!round_trip) entry.began.reset();
}

std::optional<Duration> HolderDistances::round_trip_to(const Endpoint& holder) {
  const Entry* const entry = entries_.find(holder);
  return entry != nullptr ? entry->round_trip : std::nullopt;
}

std::optional<Duration> HolderDistances::shortest_round_trip(std::span<const Endpoint> holders) {
  std::optional<Duration> shortest;
  for (const Endpoint& holder : holders) {
    const auto round_trip = round_trip_to(holder);
    if (round_trip && (!shortest || *round_trip < *shortest)) shortest = round_trip;
  }
  return shortest;
}

Instant HolderDistances::undecided_until(std::span<const Endpoint> holders) {
  const Duration wait = std::min(shortest_round_trip(holders).value_or(longest_wait), longest_wait);
  Instant until{};
  for (const Endpoint& holder : holders) {
    const Entry* const entry = entries_.find(holder);
    if (entry != nullptr && entry->began && !entry->has_result) until = std::max(until, *entry->began + wait);
  }
  return until;
}

void HolderDistances::sort(std::span<Endpoint> holders) {
  const auto shortest = shortest_round_trip(holders);
  if (!shortest) return;
  std::ranges::stable_sort(holders, {}, [&](const Endpoint& holder) {
    return std::max(round_trip_to(holder).value_or(Duration::max()), *shortest + noise_in(*shortest));
  });
}

}  // namespace translucent::cache
