#pragma once

#include "cache/sync/expiring_table.h"
#include "common/address.h"

namespace translucent::cache {

/// Servers that have lately failed, and are avoided for a time. Safe on any thread.
class Backoff {
 public:
  /// By default, until whoever lists a dead cache has noticed.
  explicit Backoff(Duration time = 5s) : time_{time} {}

  void add(const Endpoint& server, Instant now) { servers_.add(server, now + time_); }
  void remove(const Endpoint& server) { servers_.remove(server); }
  bool has(const Endpoint& server, Instant now) { return servers_.has(server, now); }

 private:
  const Duration time_;
  ExpiringTable<Endpoint> servers_{1024};
};

}  // namespace translucent::cache
