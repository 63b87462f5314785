// CRISP's settings, and the map server in use. The reporter sets that, and every worker reads it and may clear it.
#pragma once

#include <mutex>

#include "cache/routing/backoff.h"
#include "common/daemon/metrics.h"
#include "common/host_port.h"

namespace translucent::cache {

struct MapSettings {
  /// They share one directory, and the first that answers is used.
  std::vector<HostPort> servers;
  Duration timeout{};
};

/// What the workers share of CRISP.
class MapLink {
 public:
  enum class Probe { found, not_found, unanswered };

  struct Endpoints {
    Endpoint server;
    Endpoint self;
  };

  explicit MapLink(Metrics& metrics)
      : probes{metrics, "cache_map_probes_total", "Probes of the map server, by their answer.", "result"} {}

  /// Nothing while the map is down, so that no request waits for it.
  std::optional<Endpoints> ends() const {
    const std::scoped_lock lock{mutex_};
    return ends_;
  }

  void set(const std::optional<Endpoints>& ends) {
    const std::scoped_lock lock{mutex_};
    ends_ = ends;
  }

  friend std::string_view name_of(Probe probe) {
    return std::array{"found", "not_found", "unanswered"}.at(static_cast<std::size_t>(probe));
  }

  CounterSet<Probe::unanswered> probes;
  Backoff backoff;

 private:
  mutable std::mutex mutex_;
  std::optional<Endpoints> ends_;
};

}  // namespace translucent::cache
