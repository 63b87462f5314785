#pragma once

#include "common/config/options.h"
#include "router-agent/decide.h"
#include "router-agent/directory.h"
#include "router-agent/rule_plan.h"

namespace translucent::agent {

/// What a reload cannot change.
struct FixedConfig {
  unsigned first_queue = 0;
  unsigned threads = 0;
  bool no_rule = false;
  std::string iptables;  ///< Empty for the agent to choose.
  bool fails_closed = false;
  std::string vrf;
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
  std::optional<std::uint8_t> pass_dscp;
  Duration resolve_interval{};
  DirectorySettings directory;
  Rules rules{.clients = {}};

  Options options();
  Result<> finish();

  RulePlan rule_plan() const {
    return {fixed.first_queue, fixed.threads, rules.is_edge, fixed.fails_closed, pass_dscp};
  }
  bool takes_announcements() const { return rules.keyring && fixed.announce_port != 0; }
};

}  // namespace translucent::agent
