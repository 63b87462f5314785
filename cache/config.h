#pragma once

#include "cache/client_count.h"
#include "cache/net/listening.h"
#include "cache/routing/translucent/settings.h"
#include "common/options.h"

namespace translucent::cache {

/// What a reload cannot change.
struct FixedConfig {
  std::vector<ListenAddress> listen;
  unsigned icp_port = 0;
  std::optional<Endpoint> admin;
  std::string name;
  unsigned threads = 0;
  std::uint64_t memory_size = 0;

  bool operator==(const FixedConfig&) const = default;
};

struct Config {
  FixedConfig fixed;

  std::vector<Prefix> allowed_clients;
  std::vector<std::uint16_t> connect_ports;
  ClientCount::Limits connections;
  DiscoverySettings discovery;
  Duration client_timeout{};
  Duration connect_timeout{};
  Duration response_timeout{};
  Duration drain_timeout{};

  Options options();
  Result<> finish();
};

}  // namespace translucent::cache
