// The cache's side of docs/reference/announcements.md. It runs on the first worker, and remembers what it last
// announced, so that it can withdraw that after a reload or at a stop.
#pragma once

#include <map>

#include "cache/net/ports.h"
#include "cache/net/resolver.h"
#include "cache/net/waiter.h"
#include "cache/peering/announce_settings.h"
#include "cache/peering/load_meter.h"
#include "common/daemon/log.h"
#include "common/daemon/metrics.h"
#include "common/wire/announcement.h"

namespace translucent::cache {

/// Tells the routers of --announce, every second, that this cache exists, what it serves and how busy it is.
class Announcer {
 public:
  Announcer(const Executor& executor, const AnnounceSettings& settings, const std::optional<Keyring>& keyring,
            const Ports& ports, Resolver& resolver, CacheLoad& load, Metrics& metrics);

  /// On the worker's thread. The cache is stopping.
  void withdraw();

 private:
  using Ranges = std::map<Endpoint, std::vector<Prefix>>;

  Task<> run();
  Task<Ranges> locate_routers();
  /// Whatever was announced before and is not in `wanted` is withdrawn.
  void announce(Ranges wanted);
  Result<> send(const Endpoint& router, const std::map<Prefix, unsigned>& metrics);

  Executor executor_;
  const AnnounceSettings& settings_;
  const std::optional<Keyring>& keyring_;
  const Ports& ports_;
  Resolver& resolver_;
  CacheLoad& load_;
  bool has_withdrawn_ = false;
  Counter& sent_;
  log::Throttle failure_log_;
  std::uint32_t sequence_ = 0;
  Ranges announced_;
  std::map<std::string, Addresses> router_addresses_;
};

}  // namespace translucent::cache
