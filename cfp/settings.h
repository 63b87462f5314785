#pragma once

#include <algorithm>
#include <vector>

#include "common/address.h"
#include "common/clock.h"

namespace translucent::cfp {

inline constexpr std::size_t max_members = 16;

/// What one member knows of its cluster before it has heard anyone.
struct Settings {
  IpAddress cluster;
  /// In order of priority, with `self` among them.
  std::vector<IpAddress> members;
  IpAddress self;

  Duration poll_interval = 100ms;
  Duration ping_timeout = 300ms;
  Duration announce_interval = 1s;
  Duration preempt_delay = 2s;
  bool preempts = true;
  bool has_witness = false;
  /// Whether the holder announces the address every `announce_interval`, and not only after a change.
  bool repeats_announcements = true;

  /// How long the address outlives its last renewal. The kernel counts in whole seconds.
  std::chrono::seconds lease() const;
};

/// How long a member with these timers may be silent before it counts as lost. The report's timers, 3 s each, mean one
/// interval until the next poll and one more for its answer.
inline Duration silence_limit(Duration poll_interval, Duration ping_timeout) {
  return std::max(ping_timeout, 2 * poll_interval);
}

inline Duration silence_limit(const Settings& settings) {
  return silence_limit(settings.poll_interval, settings.ping_timeout);
}

// Until the others have taken over, an address whose daemon has died is better than none.
inline std::chrono::seconds Settings::lease() const {
  return std::chrono::ceil<std::chrono::seconds>(silence_limit(*this)) + 1s;
}

}  // namespace translucent::cfp
