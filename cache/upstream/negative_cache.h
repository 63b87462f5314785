#pragma once

#include <mutex>

#include "cache/message/problem.h"
#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// Origins that lately could not be resolved or reached, for negative caching. Safe on any thread.
class NegativeCache {
 public:
  std::optional<Problem> recall(const std::string& origin, Instant now) {
    const std::scoped_lock lock{mutex_};
    const Failure* failure = failures_.find(origin);
    return failure != nullptr && now < failure->expires ? std::optional{failure->problem} : std::nullopt;
  }

  void remember(const std::string& origin, const Problem& problem, Instant until) {
    const std::scoped_lock lock{mutex_};
    failures_[origin] = {problem, until};
  }

  void forget(const std::string& origin) {
    const std::scoped_lock lock{mutex_};
    failures_.erase(origin);
  }

 private:
  struct Failure {
    Problem problem;
    Instant expires;
  };

  std::mutex mutex_;
  LruMap<std::string, Failure> failures_{4096};
};

}  // namespace translucent::cache
