// Owns the firewall rules that send discovery queries to the agent's queues, and has a thread put them back when they
// go.
//
// Whoever saves the firewall while the agent runs must be able to load it again. That decides where the rules go:
//
//   the kernel has nft_queue   a native nftables table
//   it has not                 iptables-legacy, since `nft` would list an iptables-nft rule as one that it cannot load
//   nor legacy tables          iptables-nft, with a warning
#pragma once

#include <mutex>
#include <thread>

#include "common/daemon/log.h"
#include "common/daemon/metrics.h"
#include "common/system/readiness.h"
#include "router-agent/rule_plan.h"

namespace translucent::agent {

class FirewallRule {
 public:
  /// Replaces what a crashed agent left. Bind the queues first: that proves that no other agent owns rules like these.
  /// `iptables` is the operator's choice of program, or empty. Throws if there can be no rule for IPv4.
  FirewallRule(const RulePlan& plan, const std::string& iptables, Counter& restorations);
  /// Leaves only `RulePlan::after_stop`.
  ~FirewallRule();

  std::string backend_name() const { return backend_->name(); }
  void change(const RulePlan& plan);

 private:
  void watch();
  void restore();

  Counter& restorations_;
  log::Throttle restored_log_;
  log::Throttle failure_log_;
  std::mutex mutex_;
  RulePlan plan_;
  std::unique_ptr<RuleBackend> backend_;
  WakeEvent stop_;
  std::thread watcher_;
};

}  // namespace translucent::agent
