// One run: a new network is warmed with the first half of a workload, and watched during the second.
#pragma once

#include "bench/comparison/network.h"
#include "bench/comparison/workload.h"

namespace translucent::comparison {

/// What is the same for every run.
struct Conditions {
  std::uint64_t storage = 0;
  unsigned rate = 0;
  Duration origin_delay{};
  Settings settings;
};

/// 0 for a share of nothing.
inline double ratio(std::uint64_t part, std::uint64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

struct Measurement : Layout {
  struct Latency {
    /// Medians of the misses that ended there, if any did.
    std::optional<Duration> from_other_cache;
    std::optional<Duration> from_origin;
    Duration mean{};
    Duration slowest_percent{};
  };

  /// Pairs of a first cache and a site that its clients asked for.
  struct Contacts {
    std::uint64_t all = 0;
    /// Those that the warm-up did not have.
    std::uint64_t first = 0;
  };

  std::uint64_t requests = 0;
  /// At the client's own cache.
  std::uint64_t misses = 0;
  Network::OriginLoad origin;
  std::uint64_t bytes_between_caches = 0;
  /// Datagrams that look for an object or a next hop: questions and answers alike.
  std::uint64_t messages = 0;
  /// All other datagrams, in a second.
  double background_rate = 0;
  Network::Stored stored;
  Latency latency;
  Contacts contacts;
  /// With the warm-up.
  Duration elapsed{};
  bool kept_pace = false;

  double messages_per_miss() const { return ratio(messages, misses); }
};

/// Throws if a response is wrong or a daemon dies.
Measurement measure(const Layout& layout, const Workload& workload, const Conditions& conditions);

}  // namespace translucent::comparison
