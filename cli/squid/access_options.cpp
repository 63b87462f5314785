// Rules as the cache's options. Denials that come before any rule that allows can be taken in any order, so those that
// a plain option can say become one.
#include "cli/squid/access.h"

namespace translucent::cli::squid {
namespace {

class AccessWriter {
 public:
  explicit AccessWriter(Draft& draft) : draft_{draft} {}

  /// False if no plain option says this denial.
  bool deny_plainly(Term term) {
    const auto is_connect = [](const Condition& one) { return one.is("method") && one.test->value == "CONNECT"; };
    const bool is_for_tunnels = std::erase_if(term, is_connect) > 0;
    if (term.size() != 1) return false;
    const Condition& only = term[0];
    if (only.is("port", true)) return narrow(is_for_tunnels ? connect_ports_ : ports_, only.test->ports);
    if (is_for_tunnels) return false;
    if (only.is("from")) {
      draft_.set("deny", value_of(*only.test));
      return true;
    }
    // These options judge each address of a host by itself, and Squid judges them together.
    if (only.test->kind != "to" || !only.test->ranges.empty()) return false;
    if (only.is_negated && std::exchange(has_allowed_destinations_, true)) return false;
    draft_.set(only.is_negated ? "allow-destination" : "deny-destination", only.test->value);
    return true;
  }

  void write_ports() {
    if (ports_ != every_port) draft_.set("allow-port", ports_text(ports_));
    draft_.set("connect-port", ports_text(connect_ports_));
  }

  /// Lets in each client that a rule might allow.
  void write_clients(const std::vector<Rule>& rules) {
    std::vector<const Test*> groups;
    std::set<const Test*> seen;
    for (const Rule& rule : rules) {
      if (!rule.allows) continue;
      const auto from = std::ranges::find_if(rule.conditions, [](const Condition& one) { return one.is("from"); });
      if (from == rule.conditions.end()) {
        return draft_.set("allow", joined(all_addresses(), ", "));
      }
      if (seen.insert(from->test.get()).second) groups.push_back(from->test.get());
    }
    for (const Test* group : groups) draft_.set("allow", value_of(*group));
    if (groups.empty()) draft_.set("allow", "loopback");
  }

  void write_rule(const Rule& rule) {
    std::string text = rule.allows ? "allow" : "deny";
    for (const auto& [test, is_negated] : rule.conditions) {
      text += fmt::format(" {}{}={}", is_negated ? "!" : "", test->kind, value_of(*test));
      names_users = names_users || test->kind == "user";
    }
    draft_.set("access", text);
  }

  bool names_users = false;

 private:
  static bool narrow(std::vector<PortRange>& ports, const std::vector<PortRange>& others) {
    auto common = common_ports(ports, others);
    if (common.empty()) return false;
    ports = std::move(common);
    return true;
  }

  /// A group is defined where it is first used.
  const std::string& value_of(const Test& test) {
    if (test.kind == "from" && defined_.insert(test.value).second) {
      draft_.set("group", fmt::format("{} = {}", test.value, joined(test.ranges, ", ")));
    }
    return test.value;
  }

  static inline const std::vector<PortRange> every_port{{1, 65535}};

  Draft& draft_;
  std::set<std::string> defined_;
  std::vector<PortRange> ports_ = every_port;
  std::vector<PortRange> connect_ports_ = every_port;
  bool has_allowed_destinations_ = false;
};

bool has_only(const Rule& rule, std::string_view kind, bool is_negated) {
  return rule.conditions.size() == 1 && rule.conditions[0].is(kind, is_negated);
}

bool denies_by_name(const Rule& rule) {
  return std::ranges::any_of(rule.conditions, [&](const Condition& one) {
    return one.test->lacks_reverse_names && one.is_negated == rule.allows;
  });
}

}  // namespace

void write_access(Draft& draft, const Lists& lists, std::vector<Rule> rules) {
  // "All but these are denied, and the rest allowed" is "these are allowed".
  if (rules.size() >= 2 && rules.back().allows && !rules.end()[-2].allows && has_only(rules.end()[-2], "from", true)) {
    rules.end()[-2] = {true, {{rules.end()[-2].conditions[0].test}}};
    rules.back().allows = false;
  }
  // What no rule matches is refused.
  while (!rules.empty() && !rules.back().allows) rules.pop_back();

  AccessWriter writer{draft};
  const auto first_to_allow = std::ranges::find(rules, true, &Rule::allows);
  std::vector<Rule> rest;
  if (draft.refuses_all || rules.empty()) {
    draft.warnings.emplace_back("The rule 'access = deny' refuses every request.");
    rest.push_back({false});
  }
  std::copy_if(rules.begin(), first_to_allow, std::back_inserter(rest),
               [&](const Rule& rule) { return !writer.deny_plainly(rule.conditions); });
  if (std::ranges::any_of(rules, denies_by_name)) {
    draft.warnings.emplace_back(
        "Squid also denies a domain's hosts by address, through reverse DNS. These rules do not.");
  }
  writer.write_ports();
  writer.write_clients(rules);

  const auto is_said_by_allow = [](const Rule& rule) {
    return rule.allows && (rule.conditions.empty() || has_only(rule, "from", false));
  };
  if (!std::all_of(first_to_allow, rules.end(), is_said_by_allow)) {
    rest.insert(rest.end(), first_to_allow, rules.end());
  } else if (!rest.empty() && !rules.empty()) {
    rest.push_back({true});
  }
  for (const Rule& rule : rest) writer.write_rule(rule);
  if (writer.names_users) draft.set("proxy-users", lists.logins()->file);
}

}  // namespace translucent::cli::squid
