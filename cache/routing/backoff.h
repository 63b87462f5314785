#pragma once

#include <mutex>

#include "common/address.h"
#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// Caches that have just failed a request, and are left alone until whoever lists them has noticed. Safe on any thread.
class Shunned {
 public:
  void add(const Endpoint& cache, Instant now) {
    const std::scoped_lock lock{mutex_};
    until_[cache] = now + 5s;
  }

  bool has(const Endpoint& cache, Instant now) {
    const std::scoped_lock lock{mutex_};
    const Instant* until = until_.find(cache);
    return until != nullptr && now < *until;
  }

 private:
  std::mutex mutex_;
  LruMap<Endpoint, Instant> until_{1024};
};

}  // namespace translucent::cache
