// How far away the caches are that the map server names. The server cannot know that, so each cache measures it for
// itself. This table has no socket and no clock.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "common/address.h"
#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

class HolderDistances {
 public:
  /// Routes change, so a holder is measured again when it is named this long after the last time.
  static constexpr Duration measuring_interval = 1min;
  /// For the first measurement of a holder.
  static constexpr Duration longest_wait = 500ms;

  /// Those that the caller is to measure now, and to `note`.
  std::vector<Endpoint> take_due(std::span<const Endpoint> holders, Instant now);
  /// Nothing if it could not be reached.
  void note(const Endpoint& holder, std::optional<Duration> round_trip);

  std::optional<Duration> round_trip_to(const Endpoint& holder);
  /// Until then, a holder that is being measured for the first time may still turn out to be clearly the nearest.
  Instant undecided_until(std::span<const Endpoint> holders);
  /// Nearest first. Those that are about as near as the nearest keep their order, in which the server takes turns.
  void sort(std::span<Endpoint> holders);

 private:
  struct Entry {
    std::optional<Instant> began;
    bool has_result = false;
    std::optional<Duration> round_trip;
  };

  std::optional<Duration> shortest_round_trip(std::span<const Endpoint> holders);

  /// As many as report to one map server.
  LruMap<Endpoint, Entry> entries_{4096};
};

}  // namespace translucent::cache
