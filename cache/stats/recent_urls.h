#pragma once

#include <boost/unordered/unordered_flat_map.hpp>

#include <mutex>
#include <optional>

#include "cache/policy/not_stored.h"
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
    const std::scoped_lock lock{mutex_};
    if (newer_.size() == generation_size) {
      newer_.swap(older_);
      newer_.clear();
    }
    newer_[std::hash<std::string_view>{}(url)] = {reason, Clock::now()};
  }

  std::optional<Outcome> find(std::string_view url) {
    const std::scoped_lock lock{mutex_};
    for (const Outcomes* outcomes : {&newer_, &older_}) {
      const auto found = outcomes->find(std::hash<std::string_view>{}(url));
      if (found != outcomes->end()) return found->second;
    }
    return std::nullopt;
  }

 private:
  using Outcomes = boost::unordered_flat_map<std::size_t, Outcome>;
  /// At least this many of the latest URLs are known, and at most twice as many.
  static constexpr std::size_t generation_size = 16'384;

  std::mutex mutex_;
  Outcomes newer_;
  Outcomes older_;
};

}  // namespace translucent::cache
