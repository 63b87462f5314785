#include "router-agent/iptables_rules.h"

#include <netinet/in.h>

// This needs the one above.
#include <linux/netfilter.h>

#include "common/error.h"
#include "common/text.h"
#include "icp/message.h"

namespace translucent::agent {
namespace {

using Words = std::vector<std::string>;

NftChain chain_in_nftables(bool is_v4) {
  return {static_cast<std::uint8_t>(is_v4 ? NFPROTO_IPV4 : NFPROTO_IPV6), "mangle", "POSTROUTING"};
}

/// Opcode 1, unless it comes from port 3130 with no sender address. So the kernel itself passes all else, and a frozen
/// agent holds up no traffic between peers.
Words query_matches(const RulePlan& plan, bool is_v4) {
  const std::string_view start = plan.is_edge ? ">>24=1" : ">>16=0x0102";
  if (is_v4) {
    return {fmt::format("-m u32 --u32 0>>22&0x3C@8{} -m u32 ! --u32 0>>22&0x3C@0>>16=3130&&0>>22&0x3C@24=0", start)};
  }
  Words matches{fmt::format("-m u32 --u32 4>>8&0xFF=17&&48{} -m u32 ! --u32 40>>16=3130&&64=0", start)};
  // u32 cannot look behind extension headers.
  if (plan.is_edge) matches.emplace_back("-m u32 ! --u32 4>>8&0xFF=17");
  return matches;
}

const char* table_of(IptablesPlace place) {
  return place == IptablesPlace::security_table ? "security" : "mangle";
}

/// Each chain that gets a rule for queries, with the match for the packets that are of interest there.
Words chains_for(const RulePlan& plan, IptablesPlace place) {
  if (place == IptablesPlace::mangle_postrouting) {
    return {plan.is_edge ? "POSTROUTING ! -o lo" : "POSTROUTING -m addrtype ! --src-type LOCAL"};
  }
  return plan.is_edge ? Words{"FORWARD", "OUTPUT ! -o lo"} : Words{"FORWARD"};
}

Words specifications_for(const RulePlan& plan, IptablesPlace place, bool is_v4, bool uses_u32) {
  Words rules;
  const auto add = [&](std::string_view chain, const char* table, std::string_view match, std::string_view target) {
    rules.push_back(fmt::format("{} -t {} -p udp --dport {} {} -m comment --comment {} -j {}", chain, table,
                                icp::default_port, match, rule_name, target));
  };
  if (plan.dscp) add("POSTROUTING", "mangle", "", fmt::format("DSCP --set-dscp {}", *plan.dscp));
  if (plan.queue_count == 0) return rules;

  const unsigned last_queue = plan.first_queue + plan.queue_count - 1;
  const std::string closed = plan.queue_count == 1
                                 ? fmt::format("NFQUEUE --queue-num {}", plan.first_queue)
                                 : fmt::format("NFQUEUE --queue-balance {}:{}", plan.first_queue, last_queue);
  const std::string open = closed + " --queue-bypass";
  for (const std::string& chain : chains_for(plan, place)) {
    // Only the port then tells peers' traffic, which has to pass while no agent runs.
    if (plan.fails_closed && !uses_u32) add(chain, table_of(place), fmt::format("--sport {}", icp::default_port), open);
    for (const std::string& match : uses_u32 ? query_matches(plan, is_v4) : Words{""}) {
      add(chain, table_of(place), match, plan.fails_closed ? closed : open);
    }
  }
  return rules;
}

/// Those of any queue, as they would be deleted.
Result<Words> list_own(const Iptables& iptables, const std::set<std::string>& tables) {
  Words rules;
  for (const std::string& table : tables) {
    const auto listing = iptables.run(fmt::format("-t {} --list-rules", table));
    if (!listing) return listing.error();
    for (const auto line : split(*listing, "\n")) {
      if (!line.starts_with("-A ") || line.find(fmt::format("--comment {} ", rule_name)) == line.npos) continue;
      std::erase(rules.emplace_back(fmt::format("{} -t {}", line.substr(3), table)), '"');
    }
  }
  return rules;
}

Result<> delete_each(const Iptables& iptables, const Words& rules) {
  for (const std::string& rule : rules) {
    if (auto removed = iptables.run("--delete " + rule); !removed) return removed.error();
  }
  return {};
}

Result<> delete_each(Netlink& netfilter, bool is_v4, const std::vector<std::uint64_t>& handles) {
  // A batch must fit the socket's buffer, and a released agent could leave thousands of copies.
  for (std::size_t done = 0; done < handles.size();) {
    NftBatch batch;
    for (const std::size_t end = std::min(done + 500, handles.size()); done < end; ++done) {
      batch.delete_rule(chain_in_nftables(is_v4), handles[done]);
    }
    if (const int code = batch.commit(netfilter); code != 0) return error("nftables refuses: {}", errno_text(code));
  }
  return {};
}

}  // namespace

IptablesRules::IptablesRules(const Iptables& iptables, IptablesPlace place)
    : families_{{{iptables, true}, {iptables.for_ipv6(), false}}},
      place_{place},
      is_nft_{iptables.is_nft()},
      uses_u32_{!is_nft_} {
  if (is_nft_) return;
  tables_ = legacy_tables();
  std::erase_if(tables_, [](const std::string& table) { return table != "mangle" && table != "security"; });
}

std::string IptablesRules::fingerprint() {
  if (is_nft_) return nft_generation(netfilter_);
  std::string layouts;
  for (const std::string& table : tables_) layouts += legacy_layout(table);
  return layouts;
}

void IptablesRules::remove_from_nftables() {
  Netlink netfilter{NETLINK_NETFILTER};
  for (const bool is_v4 : {true, false}) {
    std::ignore = delete_each(netfilter, is_v4, nft_find_rules(netfilter, chain_in_nftables(is_v4), rule_name, {}));
  }
}

// iptables-nft cannot list a chain once `nft` has added to it. And a rule that `nft` has saved and loaded has lost its
// comment.
std::vector<std::uint64_t> IptablesRules::find_in_nftables(const Family& family) {
  return nft_find_rules(netfilter_, chain_in_nftables(family.is_v4), rule_name, first_queue_);
}

Result<> IptablesRules::install(const RulePlan& plan) {
  first_queue_ = plan.first_queue;
  if (plan.queue_count > 0) tables_.insert(table_of(place_));
  if (plan.dscp) tables_.insert("mangle");
  if (auto replaced = replace(families_.front(), plan); !replaced) return replaced;
  if (const auto replaced = replace(families_.back(), plan); !replaced && !plan.is_empty()) {
    ipv6_log_.warning("queries over IPv6 will pass unanswered: {}", replaced.error().message);
  }
  return {};
}

// Nothing is added unless the old rules are known, or each try would leave one more copy.
Result<> IptablesRules::replace(Family& family, const RulePlan& plan) {
  const auto old_handles = is_nft_ ? find_in_nftables(family) : std::vector<std::uint64_t>{};
  const auto old_rules = is_nft_ ? Result<Words>{Words{}} : list_own(family.iptables, tables_);
  if (!old_rules) return old_rules.error();

  Result<> added = append(family, plan);
  if (!added && uses_u32_ && family.is_v4) {
    std::ignore = delete_each(family.iptables, family.installed);
    uses_u32_ = false;
    added = append(family, plan);
    uses_u32_ = !added;
    if (added) log::warning("{} has no u32 match, so all forwarded ICP goes through the queue", name());
  }
  if (!added) {
    std::ignore = delete_each(family.iptables, std::exchange(family.installed, {}));
    return added;
  }
  return is_nft_ ? delete_each(netfilter_, family.is_v4, old_handles) : delete_each(family.iptables, *old_rules);
}

Result<> IptablesRules::append(Family& family, const RulePlan& plan) {
  family.installed.clear();
  for (const std::string& rule : specifications_for(plan, place_, family.is_v4, uses_u32_)) {
    if (const auto added = family.iptables.run("--append " + rule); !added) return added.error();
    family.installed.push_back(rule);
  }
  return {};
}

bool IptablesRules::is_whole() {
  return std::ranges::all_of(families_, [this](const Family& family) {
    if (family.installed.empty()) return !family.is_v4;
    const auto listed = list_own(family.iptables, tables_);
    const std::size_t count = is_nft_ ? find_in_nftables(family).size() : listed ? listed->size() : 0;
    const auto is_there = [&](const std::string& rule) { return bool{family.iptables.run("--check " + rule)}; };
    return count == family.installed.size() && (!listed || std::ranges::all_of(family.installed, is_there));
  });
}

}  // namespace translucent::agent
