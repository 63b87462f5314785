#pragma once

#include <atomic>
#include <memory>
#include <mutex>

#include "common/address.h"
#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// What all workers have lately seen of another cache.
struct SignsOfLife {
  /// When bytes last came from it, on any connection.
  std::atomic<Instant> heard{Instant::min()};
  /// How long its last answer to a probe took. On a congested link that is far more than its discovery took.
  std::atomic<Duration> probe_time{};
};

class PeerSigns {
 public:
  std::shared_ptr<SignsOfLife> of(const Endpoint& proxy) {
    const std::scoped_lock lock{mutex_};
    auto& signs = signs_[proxy];
    if (!signs) signs = std::make_shared<SignsOfLife>();
    return signs;
  }

 private:
  std::mutex mutex_;
  LruMap<Endpoint, std::shared_ptr<SignsOfLife>> signs_{1024};
};

}  // namespace translucent::cache
