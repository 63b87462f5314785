// translucent-mapd: the directory of a CRISP cache. One thread answers every datagram (map.h).
#pragma once

#include <mutex>

#include "common/daemon/log.h"
#include "common/daemon/metrics.h"
#include "common/net/udp_port.h"
#include "common/system/signals.h"
#include "map-server/config.h"
#include "map-server/map.h"

namespace translucent::map {

class Server {
 public:
  explicit Server(Config config);

  /// Returns on SIGTERM.
  void run(const std::function<Result<Config>()>& load_config);

 private:
  /// What the admin thread may know.
  struct Summary {
    std::vector<Endpoint> caches;
    std::optional<std::uint64_t> entries;
    std::uint64_t refused = 0;
  };

  std::vector<std::uint8_t> answer(const Endpoint& source, Bytes datagram);
  void expire_sessions(Instant now);
  void reload(Result<Config> config);
  Summary summary() const;
  std::string status() const;

  Signals signals_;
  Config config_;
  Map map_;
  Metrics metrics_;
  CounterSet<Map::Outcome::directory_failed> messages_;
  Counter& refused_entries_;
  Counter& failed_reloads_;
  log::Throttle key_log_;
  log::Throttle directory_log_;
  log::Throttle full_log_;

  mutable std::mutex summary_mutex_;
  Summary summary_;
};

}  // namespace translucent::map
