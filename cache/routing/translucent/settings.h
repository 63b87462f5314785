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
};

}  // namespace translucent::cache
