#pragma once

#include <mutex>

#include "common/address.h"
#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// Servers that have lately failed, and are avoided for a time. Safe on any thread.
class Backoff {
 public:
  /// By default, until whoever lists a dead cache has noticed.
  explicit Backoff(Duration time = 5s) : time_{time} {}

  void add(const Endpoint& server, Instant now) {
    const std::scoped_lock lock{mutex_};
    until_[server] = now + time_;
  }

  void remove(const Endpoint& server) {
    const std::scoped_lock lock{mutex_};
    until_.erase(server);
  }

  bool has(const Endpoint& server, Instant now) {
    const std::scoped_lock lock{mutex_};
    const Instant* until = until_.find(server);
    return until != nullptr && now < *until;
  }

 private:
  const Duration time_;
  std::mutex mutex_;
  LruMap<Endpoint, Instant> until_{1024};
};

}  // namespace translucent::cache
