#include "cache/access/rules.h"

#include "common/error.h"
#include "common/host_port.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

/// A client must not get round a rule by writing a dot after the host.
std::string text_for_patterns(const AccessFacts& facts) {
  http::Url url = facts.url;
  url.host = without_root(facts.url.host);
  return facts.method == "CONNECT" ? HostPort{url.host, url.port}.to_string() : formats::decoded_text(url);
}

AccessVerdict first_verdict(std::span<const AccessRule> rules, const AccessFacts& facts) {
  for (const AccessRule& rule : rules) {
    if (const auto verdict = rule.judge(facts)) return *verdict;
  }
  return AccessVerdict::deny;
}

}  // namespace

Result<AccessRule::Test> AccessRule::parse_test(std::string_view kind, std::string_view value,
                                                const ClientGroups& groups) {
  const auto filled = [&](auto list) -> Result<Test> {
    const auto added = list.add(value);
    return added ? Result<Test>{Test{std::move(list)}} : added.error();
  };
  const auto words = split(value, ",");
  if (kind == "to") return filled(HostList{});
  if (kind == "port") return filled(PortList{});
  if (kind == "method" && !words.empty()) return Test{Methods{{words.begin(), words.end()}}};
  if (kind == "user" && !words.empty()) return Test{Users{{words.begin(), words.end()}}};
  if (kind == "url") {
    auto pattern = formats::UrlPattern::parse(value);
    return pattern ? Result<Test>{Test{std::move(*pattern)}} : pattern.error();
  }
  if (kind != "from")
    return error("'{}={}' is no condition; write from=, to=, port=, method=, user= or url=, and a value", kind, value);
  const auto ranges = groups.ranges_in(value);
  return ranges ? Result<Test>{Test{std::vector<Prefix>{ranges->begin(), ranges->end()}}} : ranges.error();
}

Result<AccessRule> AccessRule::parse(std::string_view text, const ClientGroups& groups) {
  const auto words = split(text);
  AccessRule rule;
  rule.allows_ = !words.empty() && equal_ignoring_case(words[0], "allow");
  if (!rule.allows_ && (words.empty() || !equal_ignoring_case(words[0], "deny"))) {
    return error("a rule begins with allow or deny; write one like 'deny from=10.9.0.0/16 !to=.example.org'");
  }
  for (const auto word : std::span{words}.subspan(1)) {
    if (word == "all") continue;
    const auto [kind, value] = cut(word.substr(word.starts_with('!') ? 1 : 0), '=');
    if (value.ends_with(',') && kind != "url")
      return error("'{}' ends with a comma; write a list with no spaces", word);
    auto test = parse_test(to_lower(kind), value, groups);
    if (!test) return test.error();
    rule.conditions_.push_back({std::move(*test), word.starts_with('!')});
  }
  return rule;
}

Result<bool, AccessVerdict> AccessRule::holds(const Test& test, const AccessFacts& facts) {
  if (const auto* clients = std::get_if<std::vector<Prefix>>(&test)) return any_contains(*clients, facts.client);
  if (const auto* ports = std::get_if<PortList>(&test)) return ports->has(facts.url.port);
  if (const auto* methods = std::get_if<Methods>(&test)) {
    return std::ranges::any_of(*methods,
                               [&](const std::string& method) { return equal_ignoring_case(method, facts.method); });
  }
  if (const auto* users = std::get_if<Users>(&test)) {
    if (facts.user.empty()) return AccessVerdict::needs_login;
    return std::ranges::any_of(*users, [&](const std::string& user) { return user == "*" || user == facts.user; });
  }
  if (const auto* pattern = std::get_if<formats::UrlPattern>(&test)) {
    return pattern->is_found_in(text_for_patterns(facts));
  }
  const auto& hosts = std::get<HostList>(test);
  if (hosts.has_host(facts.url.host)) return true;
  if (!hosts.has_ranges()) return false;
  if (!facts.addresses) return AccessVerdict::needs_addresses;
  return std::ranges::any_of(*facts.addresses, [&](const IpAddress& address) { return hosts.has_address(address); });
}

std::optional<AccessVerdict> AccessRule::judge(const AccessFacts& facts) const {
  for (const auto& [test, is_negated] : conditions_) {
    const auto result = holds(test, facts);
    if (!result) return result.error();
    if (*result == is_negated) return std::nullopt;
  }
  return allows_ ? AccessVerdict::allow : AccessVerdict::deny;
}

bool AccessRule::names_users() const {
  return std::ranges::any_of(conditions_,
                             [](const Condition& condition) { return std::holds_alternative<Users>(condition.test); });
}

bool AccessRule::looks_at_urls() const {
  return std::ranges::any_of(conditions_, [](const Condition& condition) {
    const Test& test = condition.test;
    return std::holds_alternative<HostList>(test) || std::holds_alternative<PortList>(test) ||
           std::holds_alternative<formats::UrlPattern>(test);
  });
}

bool AccessRule::looks_inside_tunnels() const {
  return std::ranges::any_of(conditions_, [](const Condition& condition) {
    const auto* const methods = std::get_if<Methods>(&condition.test);
    return methods != nullptr ? methods->size() > 1 || !equal_ignoring_case(methods->front(), "CONNECT")
                              : std::holds_alternative<formats::UrlPattern>(condition.test);
  });
}

std::vector<Prefix> AccessRule::allowed_ranges() const {
  for (const auto& [test, is_negated] : conditions_) {
    const auto* clients = std::get_if<std::vector<Prefix>>(&test);
    if (clients != nullptr && allows_ && !is_negated) return *clients;
  }
  return {};
}

AccessVerdict judge_access(std::span<const AccessRule> rules, const AccessFacts& facts) {
  if (rules.empty()) return AccessVerdict::allow;
  for (const http::Url& url : facts.url.readings()) {
    const AccessVerdict verdict = first_verdict(rules, {facts.client, facts.method, url, facts.user, facts.addresses});
    if (verdict != AccessVerdict::allow) return verdict;
  }
  return AccessVerdict::allow;
}

}  // namespace translucent::cache
