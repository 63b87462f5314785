#pragma once

#include <map>

#include "cache/net/waiter.h"
#include "cache/worker.h"
#include "common/announcement.h"

namespace translucent::cache {

/// Tells the routers of --announce, every second, that this cache exists, what it serves and how busy it is.
class Announcer {
 public:
  explicit Announcer(Worker& worker);

  /// On the worker's thread. The cache is stopping.
  void withdraw();

 private:
  using Ranges = std::map<Endpoint, std::vector<Prefix>>;

  Task<> run();
  Task<Ranges> locate_routers();
  /// Whatever was announced before and is not in `wanted` is withdrawn.
  void announce(Ranges wanted);
  Result<> send(const Endpoint& router, const std::map<Prefix, unsigned>& metrics);

  Worker& worker_;
  Counter& sent_;
  log::Throttle failure_log_;
  std::uint32_t sequence_ = 0;
  Ranges announced_;
  std::map<std::string, Addresses> router_addresses_;
};

}  // namespace translucent::cache
