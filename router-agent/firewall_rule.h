#pragma once

#include <thread>

#include "common/log.h"
#include "common/metrics.h"
#include "common/readiness.h"
#include "router-agent/config.h"

namespace translucent::agent {

/// Owns the iptables rules, one for each family, that send discovery queries to the agent's queues. A thread of its own
/// puts them back when they go. Bind the queues first: that proves that no other agent owns rules like these.
class FirewallRule {
 public:
  /// Replaces what a crashed agent left. Throws if there can be no rule for IPv4.
  FirewallRule(const FixedConfig& config, Counter& restorations);
  ~FirewallRule();

 private:
  struct Rule {
    std::string program;
    std::string specification;
  };

  Result<> install(const std::string& program, std::string_view query_match, std::string_view target);
  void watch();
  bool restore(const Rule& rule);

  Counter& restorations_;
  log::Throttle restored_log_;
  log::Throttle failure_log_;
  std::vector<Rule> rules_;
  Doorbell stop_;
  std::thread watcher_;
};

}  // namespace translucent::agent
