#pragma once

#include "common/options.h"
#include "router-agent/decide.h"
#include "router-agent/directory.h"

namespace translucent::agent {

/// What a reload cannot change.
struct FixedConfig {
  unsigned first_queue = 0;
  unsigned threads = 0;
  bool no_rule = false;
  std::string iptables;
  std::uint16_t announce_port = 0;  ///< 0 for none.
  std::string user;
  std::vector<std::string> fast_path;  ///< Names of interfaces.
  std::optional<Endpoint> admin;

  bool operator==(const FixedConfig&) const = default;
};

struct Config {
  FixedConfig fixed;
  std::vector<Cache> caches;
  std::string database_file;
  std::optional<std::uint16_t> bypass_port;
  DirectorySettings directory;
  Rules rules{.clients = {}};

  Options options();
  Result<> finish();

  bool takes_announcements() const { return rules.keyring && fixed.announce_port != 0; }
};

}  // namespace translucent::agent
