#pragma once

#include <cstdint>

namespace translucent::agent {

/// Owns the iptables rule that sends forwarded ICP to the agent's queue. Bind the queue first: that proves that no
/// other agent owns a rule like it.
class FirewallRule {
 public:
  /// Takes over a rule that a crashed agent left, or else adds one.
  explicit FirewallRule(std::uint16_t queue);
  ~FirewallRule();

  FirewallRule(const FirewallRule&) = delete;
  FirewallRule& operator=(const FirewallRule&) = delete;

 private:
  std::uint16_t queue_;
};

}  // namespace translucent::agent
