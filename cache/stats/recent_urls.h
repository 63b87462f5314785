#pragma once

#include <boost/unordered/unordered_flat_map.hpp>

#include <optional>

#include "cache/policy/not_stored.h"
#include "cache/sync/sharded.h"
#include "common/clock.h"

namespace translucent::cache {

/// What became of the latest fetch of each of many URLs. It keeps only their hashes. Safe on any thread.
class RecentUrls {
 public:
  struct Outcome {
    NotStored reason = NotStored::none;
    Instant time;
  };

  void note(std::string_view url, NotStored reason) {
    const std::size_t hash = std::hash<std::string_view>{}(url);
    const auto shard = shards_.of(hash);
    if (shard->newer.size() == generation_size) {
      shard->newer.swap(shard->older);
      shard->newer.clear();
    }
    shard->newer[hash] = {reason, Clock::now()};
  }

  std::optional<Outcome> find(std::string_view url) {
    const std::size_t hash = std::hash<std::string_view>{}(url);
    const auto shard = shards_.of(hash);
    for (const Outcomes* outcomes : {&shard->newer, &shard->older}) {
      if (const auto found = outcomes->find(hash); found != outcomes->end()) return found->second;
    }
    return std::nullopt;
  }

 private:
  using Outcomes = boost::unordered_flat_map<std::size_t, Outcome>;
  /// A shard knows at least this many of its latest URLs, and at most twice as many. All together, that is 16,384 URLs
  /// even if they fall unevenly.
  static constexpr std::size_t generation_size = 384;

  struct Generations {
    Outcomes newer;
    Outcomes older;
  };

  Sharded<Generations> shards_;
};

}  // namespace translucent::cache
