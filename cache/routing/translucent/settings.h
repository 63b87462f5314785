#pragma once

#include <optional>
#include <vector>

#include "common/address.h"
#include "common/clock.h"
#include "common/wire/keyring.h"

namespace translucent::cache {

struct DiscoverySettings {
  bool enabled = false;
  unsigned max_intercepts = 0;
  Duration next_hop_ttl{};
  Duration timeout{};
  std::vector<Prefix> trusted;
  std::optional<Keyring> keyring;
  /// For how long the caches that routers named last stand in for an origin.
  Duration stale_if_offline{};

  /// Even a key or a wide range must not let the network point this cache at its own host's private services.
  bool trusts(const IpAddress& cache, bool is_signed) const {
    return cache.is_routed() && (keyring ? is_signed : any_contains(trusted, cache));
  }
};

/// How long a request waits for the list of members. The agent is one hop away, but a request that goes on without
/// the list fetches a second copy.
inline Duration time_for_members(const DiscoverySettings& settings) {
  return std::max<Duration>(settings.timeout, 250ms);
}

}  // namespace translucent::cache
