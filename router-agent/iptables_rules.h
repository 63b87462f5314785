#pragma once

#include "common/daemon/log.h"
#include "router-agent/iptables.h"
#include "router-agent/nftables.h"
#include "router-agent/rule_plan.h"

namespace translucent::agent {

/// Both come after the filter table's FORWARD chain, so a query that the firewall drops never gets there, and before
/// source NAT.
enum class IptablesPlace {
  mangle_postrouting,
  /// For legacy tables that nothing else uses. Each of a table's chains costs every packet some time, even if it is
  /// empty, and a forwarded packet crosses three of mangle's but one of these. Not every kernel has it.
  security_table,
};

class IptablesRules final : public RuleBackend {
 public:
  explicit IptablesRules(const Iptables& iptables, IptablesPlace place = IptablesPlace::mangle_postrouting);

  std::string name() const override { return families_.front().iptables.program; }
  /// It fails only if there can be no rules for IPv4.
  Result<> install(const RulePlan& plan) override;
  bool is_whole() override;
  std::string fingerprint() override;

  bool is_nft() const { return is_nft_; }
  /// Removes those that any agent has added through iptables-nft. It starts no process.
  static void remove_from_nftables();

 private:
  using Specifications = std::vector<std::string>;

  struct Family {
    Iptables iptables;
    bool is_v4;
    Specifications installed;
  };

  Result<> replace(Family& family, const RulePlan& plan);
  Result<> append(Family& family, const RulePlan& plan);
  std::vector<std::uint64_t> find_in_nftables(const Family& family);

  std::array<Family, 2> families_;
  IptablesPlace place_;
  /// Those that have, or may have, rules of an agent.
  std::set<std::string> tables_;
  bool is_nft_;
  /// `nft` cannot load a ruleset with a u32 match, so only legacy rules may have one.
  bool uses_u32_;
  std::optional<unsigned> first_queue_;
  Netlink netfilter_{NETLINK_NETFILTER};
  log::Throttle ipv6_log_;
};

}  // namespace translucent::agent
