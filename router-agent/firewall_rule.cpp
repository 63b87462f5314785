#include "router-agent/firewall_rule.h"

#include "common/error.h"
#include "router-agent/iptables_rules.h"
#include "router-agent/native_table.h"

namespace translucent::agent {
namespace {

constexpr Duration glance_interval = 500ms;
/// For a change that leaves the fingerprint as it was.
constexpr Duration check_interval = 30s;

/// Where the host's own iptables is not the legacy one, nothing else uses the legacy tables or their lock.
Iptables legacy_beside_nft() {
  return {"iptables-legacy", true};
}

// A rule from another run, in any of the three places, would queue each query twice or to nobody.
void remove_legacy_rules() {
  if (!legacy_tables().empty()) std::ignore = IptablesRules{legacy_beside_nft()}.install({});
}

Result<std::unique_ptr<RuleBackend>> install_natively(const RulePlan& plan) {
  std::unique_ptr<RuleBackend> table = std::make_unique<NativeTable>();
  if (const auto installed = table->install(plan); !installed) return installed.error();
  IptablesRules::remove_from_nftables();
  remove_legacy_rules();
  return table;
}

Result<std::unique_ptr<RuleBackend>> install_with(const Iptables& iptables, const RulePlan& plan,
                                                  IptablesPlace place = IptablesPlace::mangle_postrouting) {
  auto rules = std::make_unique<IptablesRules>(iptables, place);
  if (const auto installed = rules->install(plan); !installed) return installed.error();
  std::ignore = NativeTable{}.install({});
  rules->is_nft() ? remove_legacy_rules() : IptablesRules::remove_from_nftables();
  if (rules->is_nft() && !nft_has_queue()) {
    log::warning(
        "this kernel lacks nft_queue, so 'nft -f' cannot load what 'nft list ruleset' prints while {} has the "
        "agent's rule; save the firewall with iptables-save, or use iptables-legacy",
        rules->name());
  }
  return std::unique_ptr<RuleBackend>{std::move(rules)};
}

Result<std::unique_ptr<RuleBackend>> install_anywhere(const RulePlan& plan) {
  if (auto table = install_natively(plan)) return table;
  const Iptables usual{"iptables"};
  if (usual.is_nft()) {
    for (const auto place : {IptablesPlace::security_table, IptablesPlace::mangle_postrouting}) {
      if (auto rules = install_with(legacy_beside_nft(), plan, place)) return rules;
    }
  }
  return install_with(usual, plan);
}

}  // namespace

FirewallRule::FirewallRule(const RulePlan& plan, const std::string& iptables, Counter& restorations)
    : restorations_{restorations}, plan_{plan} {
  auto backend = iptables.empty() ? install_anywhere(plan) : install_with({iptables}, plan);
  if (!backend) fail("cannot add the firewall rule: {}", backend.error().message);
  backend_ = std::move(*backend);
  watcher_ = std::thread{[this] { watch(); }};
}

FirewallRule::~FirewallRule() {
  stop_.notify();
  watcher_.join();
  if (plan_.fails_closed) {
    log::info("the firewall rule stays, and drops queries until an agent runs again");
  } else if (const auto removed = backend_->install(plan_.after_stop()); !removed) {
    log::warning("cannot remove the firewall rule, which now passes everything: {}", removed.error().message);
  }
}

void FirewallRule::change(const RulePlan& plan) {
  const std::scoped_lock lock{mutex_};
  if (std::exchange(plan_, plan) == plan) return;
  if (const auto changed = backend_->install(plan); !changed) {
    log::warning("cannot change the firewall rule: {}", changed.error().message);
  }
}

void FirewallRule::watch() {
  std::optional<std::string> checked;
  Instant next_check;
  for (pollfd stop{stop_.descriptor(), POLLIN}; !wait_for_any({&stop, 1}, Clock::now() + glance_interval);) {
    const std::scoped_lock lock{mutex_};
    const std::string fingerprint = backend_->fingerprint();
    if (fingerprint == checked && Clock::now() < next_check) continue;
    // A fingerprint is remembered only with the rules in place.
    checked = fingerprint;
    next_check = Clock::now() + check_interval;
    if (backend_->is_whole()) continue;
    checked.reset();
    restore();
  }
}

void FirewallRule::restore() {
  if (const auto added = backend_->install(plan_); !added) {
    failure_log_.warning("the firewall rule is gone, and cannot be put back: {}", added.error().message);
  } else {
    restorations_.add();
    restored_log_.warning("the firewall rule was gone, and is back");
  }
}

}  // namespace translucent::agent
