#pragma once

#include "common/address.h"
#include "common/clock.h"
#include "common/config/options.h"
#include "common/host_port.h"
#include "common/wire/keyring.h"

namespace translucent::map {

/// What a reload cannot change.
struct FixedConfig {
  std::uint16_t port = 0;
  unsigned max_entries = 0;
  std::vector<HostPort> redis;
  std::string redis_password;
  std::optional<Endpoint> admin;

  bool operator==(const FixedConfig&) const = default;
};

struct Config {
  FixedConfig fixed;
  std::optional<Keyring> keyring;
  Duration cache_timeout{};

  Options options();
  Result<> finish() const;
};

}  // namespace translucent::map
