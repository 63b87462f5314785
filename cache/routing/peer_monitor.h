// Tells a next hop that is waiting for a slow origin from one that is dead, hung or cut off.
//
// Silence on a connection cannot: it is the same in both cases, and TCP takes minutes to give up. So when a next hop
// has been silent for a moment, it is asked for its health page on a new connection. Any answer counts, and so
// do bytes from it on any other connection: they may be what holds the answer up.
#pragma once

#include "cache/net/connection.h"
#include "cache/net/waiter.h"
#include "cache/routing/liveness.h"
#include "cache/routing/route.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// One worker's probes. Fetches that wait for the same cache share them.
class PeerMonitor {
 public:
  PeerMonitor(Executor executor, LivenessTable& liveness) : executor_{std::move(executor)}, liveness_{liveness} {}

  /// By a probe that began no earlier than `since`.
  Task<bool> is_alive(Route route, Instant since = Instant::min());
  /// For a member of a mesh. No request tries it again before it has answered a probe, and the first that comes after
  /// that finds it back.
  void report_down(const Route& route);
  bool is_down(const Endpoint& proxy) { return liveness_of(proxy)->is_down; }
  /// Reports it unless it answers a probe, for which nobody waits.
  void check(const Route& route);
  /// Where a connection to that cache records that bytes have come.
  std::shared_ptr<Liveness> liveness_of(const Endpoint& proxy);

 private:
  struct Probe {
    Instant began = Clock::now();
    std::optional<bool> answered;
    Instant ended;
    WaitList waiting;
  };

  Task<bool> probe(Route route);
  Task<> probe_until_back(Route route, std::shared_ptr<Liveness> liveness);
  Task<> report_unless_alive(Route route);

  Executor executor_;
  LivenessTable& liveness_;
  /// What it has had from there, so that a request takes no lock.
  LruMap<Endpoint, std::weak_ptr<Liveness>> known_{1024};
  LruMap<Endpoint, std::shared_ptr<Probe>> probes_{1024};
};

/// While it lives, it closes a connection whose reader waits for a cache that is found dead.
class Watchdog {
 public:
  Watchdog(PeerMonitor& monitor, const Route& route, const std::shared_ptr<Connection>& connection);
  Watchdog(const Watchdog&) = delete;
  ~Watchdog();

 private:
  std::shared_ptr<Waiter> cancel_;
};

}  // namespace translucent::cache
