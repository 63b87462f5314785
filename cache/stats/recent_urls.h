#pragma once

#include <mutex>
#include <optional>

#include "cache/policy/not_stored.h"
#include "common/clock.h"
#include "common/lru_map.h"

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
    outcomes_[std::hash<std::string_view>{}(url)] = {reason, Clock::now()};
  }

  std::optional<Outcome> find(std::string_view url) {
    const std::scoped_lock lock{mutex_};
    const Outcome* const outcome = outcomes_.find(std::hash<std::string_view>{}(url));
    return outcome != nullptr ? std::optional{*outcome} : std::nullopt;
  }

 private:
  std::mutex mutex_;
  LruMap<std::size_t, Outcome> outcomes_{16'384};
};

}  // namespace translucent::cache
