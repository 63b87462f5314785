#include "router-agent/firewall_rule.h"

#include "common/error.h"
#include "common/text.h"
#include "router-agent/iptables.h"

namespace translucent::agent {
namespace {

constexpr Duration glance_interval = 500ms;
/// For a change that leaves the fingerprint as it was.
constexpr Duration check_interval = 30s;

// Opcode 1 of version 2, unless it comes from port 3130 with no sender address. So the kernel itself passes all else,
// and a frozen agent holds up no traffic between peers.
constexpr std::string_view ipv4_queries =
    "-m u32 --u32 0>>22&0x3C@8>>16=0x0102 -m u32 ! --u32 0>>22&0x3C@0>>16=3130&&0>>22&0x3C@24=0";
constexpr std::string_view ipv6_queries = "-m u32 --u32 4>>8&0xFF=17&&48>>16=0x0102 -m u32 ! --u32 40>>16=3130&&64=0";

constexpr std::string_view comment = "--comment translucent-agent";

/// Those of any queue, as they would be deleted.
Result<std::vector<std::string>> list_own(const std::string& program) {
  const auto listing = run_iptables(program, "--list-rules POSTROUTING");
  if (!listing) return listing.error();
  std::vector<std::string> rules;
  for (const auto line : split(*listing, "\n")) {
    if (!line.starts_with("-A ") || line.find(fmt::format("{} ", comment)) == std::string_view::npos) continue;
    std::erase(rules.emplace_back(line.substr(3)), '"');
  }
  return rules;
}

/// One that is left from another run, and has no listener, would let every query pass before a later rule saw it.
Result<> remove_all(const std::string& program) {
  const auto rules = list_own(program);
  if (!rules) return rules.error();
  for (const std::string& rule : *rules) {
    if (auto removed = run_iptables(program, "--delete " + rule); !removed) return removed.error();
  }
  return {};
}

}  // namespace

FirewallRule::FirewallRule(const FixedConfig& config, Counter& restorations) : restorations_{restorations} {
  const std::string queues = config.threads == 1 ? fmt::format("--queue-num {}", config.first_queue)
                                                 : fmt::format("--queue-balance {}:{}", config.first_queue,
                                                               config.first_queue + config.threads - 1);
  if (const auto added = install(config.iptables, ipv4_queries, queues); !added) {
    fail("cannot add the firewall rule: {}", added.error().message);
  }
  const std::string ip6tables = std::string{config.iptables}.insert(config.iptables.rfind("iptables") + 2, "6");
  if (const auto added = install(ip6tables, ipv6_queries, queues); !added) {
    log::warning("queries over IPv6 will pass unanswered: {}", added.error().message);
  }
  watcher_ = std::thread{[this] { watch(); }};
}

// POSTROUTING comes after every FORWARD chain, so a query that the firewall drops never gets here. The mangle table
// comes before source NAT, so the query still has the address that the answer must go to.
Result<> FirewallRule::install(const std::string& program, std::string_view query_match, std::string_view target) {
  if (auto removed = remove_all(program); !removed) return removed;
  const auto append = [&](std::string_view match) -> Result<> {
    const Rule rule{program, fmt::format("POSTROUTING -p udp --dport {} -m addrtype ! --src-type LOCAL {} -m comment "
                                         "{} -j NFQUEUE {} --queue-bypass",
                                         icp::default_port, match, comment, target)};
    if (const auto added = run_iptables(program, "--append " + rule.specification); !added) return added.error();
    rules_.push_back(rule);
    return {};
  };
  if (append(query_match)) return {};
  auto added = append("");
  if (added) log::warning("{} has no u32 match, so all forwarded ICP goes through the queue", program);
  return added;
}

FirewallRule::~FirewallRule() {
  stop_.ring();
  watcher_.join();
  for (const Rule& rule : rules_) {
    if (const auto removed = remove_all(rule.program); !removed) {
      log::warning("cannot remove the firewall rule, which now passes everything: {}", removed.error().message);
    }
  }
}

void FirewallRule::watch() {
  std::string checked;
  Instant next_check;
  for (pollfd stop{stop_.descriptor(), POLLIN}; !wait_for_any({&stop, 1}, Clock::now() + glance_interval);) {
    const std::string fingerprint = firewall_fingerprint();
    if (fingerprint == checked && Clock::now() < next_check) continue;
    // A fingerprint is remembered only with the rules in place.
    const bool was_whole = std::ranges::count_if(rules_, [this](const Rule& rule) { return restore(rule); }) == 0;
    checked = was_whole ? fingerprint : "";
    next_check = Clock::now() + check_interval;
  }
}

/// False if there was no need.
bool FirewallRule::restore(const Rule& rule) {
  const auto present = list_own(rule.program);
  if (present && present->size() == 1 && run_iptables(rule.program, "--check " + rule.specification)) return false;
  std::ignore = remove_all(rule.program);
  if (const auto added = run_iptables(rule.program, "--append " + rule.specification); !added) {
    failure_log_.warning("the firewall rule is gone, and cannot be put back: {}", added.error().message);
  } else {
    restorations_.Increment();
    restored_log_.warning("the firewall rule was gone, and is back");
  }
  return true;
}

}  // namespace translucent::agent
