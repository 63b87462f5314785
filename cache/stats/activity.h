#pragma once

#include <deque>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "cache/sync/sharded.h"
#include "common/address.h"
#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// What the status page shows beyond the counters. Each worker counts for itself, and no hit touches it.
class Activity {
 public:
  struct Sample {
    Instant time;
    std::uint64_t requests = 0;
    std::uint64_t hits = 0;
    std::uint64_t saved_bytes = 0;
  };

  struct Upstream {
    std::string_view way;
    std::optional<IpAddress> server;  ///< Origins are counted together.
    std::uint64_t requests = 0;
    std::uint64_t bytes = 0;
  };

  struct Miss {
    std::string url;
    std::string_view way;
    Instant time;
  };

  struct Report {
    std::vector<Sample> history;  ///< Oldest first.
    std::vector<Upstream> upstreams;
    std::vector<Miss> latest_misses;  ///< Newest first.
  };

  /// It keeps one every 5 s, for an hour.
  void offer(const Sample& sample);
  void count(const Upstream& used);
  /// Its secrets are left out of the report.
  void note_miss(std::string url, std::string_view way);

  Report report() const;

 private:
  using UpstreamKey = std::pair<std::string_view, std::optional<IpAddress>>;

  struct OfWorker {
    LruMap<UpstreamKey, Upstream> upstreams{256};
    std::deque<Miss> latest_misses;
  };

  mutable std::mutex history_mutex_;
  std::deque<Sample> history_;
  Sharded<OfWorker> workers_;
};

/// The freshness lifetimes that stored responses are counted by.
enum class LifetimeClass { none, up_to_a_minute, up_to_an_hour, up_to_a_day, up_to_a_month, longer };

LifetimeClass class_of(std::chrono::seconds lifetime);
std::string_view name_of(LifetimeClass lifetime);

}  // namespace translucent::cache
