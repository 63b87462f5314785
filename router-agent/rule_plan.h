// What the agent wants of the firewall, whichever of the kernel's interfaces carries it out.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/result.h"

namespace translucent::agent {

/// The name of the agent's nftables table, and the comment on its iptables rules.
inline constexpr const char* rule_name = "translucent-agent";

struct RulePlan {
  unsigned first_queue = 0;
  unsigned queue_count = 0;  ///< 0 for no rule that queues.
  /// The router's own queries are queued too, and so is whatever only begins like a query.
  bool is_edge = false;
  /// With no agent, queries are dropped.
  bool fails_closed = false;
  /// To be set on all ICP that leaves this host.
  std::optional<std::uint8_t> dscp;

  bool is_empty() const { return queue_count == 0 && !dscp; }
  /// What has to hold while no agent runs.
  RulePlan after_stop() const { return fails_closed ? *this : RulePlan{.first_queue = first_queue, .dscp = dscp}; }
  bool operator==(const RulePlan&) const = default;
};

class RuleBackend {
 public:
  virtual ~RuleBackend() = default;

  virtual std::string name() const = 0;
  /// Replaces all rules of any agent that it can see, with no moment between the old and the new.
  virtual Result<> install(const RulePlan& plan) = 0;
  /// Whether the kernel has just what `install` last put there.
  virtual bool is_whole() = 0;
  /// Differs after nearly any change to the firewall. It starts no process.
  virtual std::string fingerprint() = 0;
};

}  // namespace translucent::agent
