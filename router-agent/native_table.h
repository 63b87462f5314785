#pragma once

#include "router-agent/nftables.h"
#include "router-agent/rule_plan.h"

namespace translucent::agent {

/// The rules in an nftables table of the agent's own, for both families. It needs the kernel's nft_queue.
///
/// The table has no `owner` flag: a saved ruleset with such a table could not be loaded while the agent runs.
class NativeTable final : public RuleBackend {
 public:
  std::string name() const override { return "nftables"; }
  Result<> install(const RulePlan& plan) override;
  bool is_whole() override;
  std::string fingerprint() override { return nft_generation(netfilter_); }

 private:
  Netlink netfilter_{NETLINK_NETFILTER};
  std::string contents_;
  bool has_seen_flowtable_ = false;
};

}  // namespace translucent::agent
