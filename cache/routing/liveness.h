// What peer_monitor.h judges by. Each connection to a cache shares that cache's entry, and updates it with no lock.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>

#include "common/address.h"
#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// What all workers have lately seen of another cache.
struct Liveness {
  /// When bytes last came from it, on any connection.
  std::atomic<Instant> heard{Instant::min()};
  /// How long its last answer to a probe took. On a congested link that is far more than its discovery took.
  std::atomic<Duration> probe_time{};
  /// For a member of a mesh: it has failed, and has answered no probe since.
  std::atomic<bool> is_down = false;
};

class LivenessTable {
 public:
  std::shared_ptr<Liveness> of(const Endpoint& proxy) {
    const std::scoped_lock lock{mutex_};
    auto& liveness = liveness_[proxy];
    if (!liveness) liveness = std::make_shared<Liveness>();
    return liveness;
  }

 private:
  std::mutex mutex_;
  LruMap<Endpoint, std::shared_ptr<Liveness>> liveness_{1024};
};

}  // namespace translucent::cache
