#include "cache/policy/url_rules.h"

#include <re2/re2.h>
#include <re2/set.h>

#include <map>

#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::policy {

Result<UrlRule> UrlRule::parse(std::string_view text) {
  const auto words = split(text);
  if (words.size() < 4) {
    return error("'{}' is not PATTERN MINIMUM PERCENT MAXIMUM; write it like '\\.iso$ 1h 50% 30d'", text);
  }

  RE2::Options options{RE2::Latin1};
  options.set_log_errors(false);
  const auto pattern = std::make_shared<const RE2>(std::string{words[0]}, options);
  if (!pattern->ok()) return error("'{}' is not a regular expression: {}", words[0], pattern->error());

  const auto minimum = parse_duration(words[1]);
  const auto percent = CountParser{0, 1000}(words[2].substr(0, words[2].size() - (words[2].ends_with('%') ? 1 : 0)));
  const auto maximum = parse_duration(words[3]);
  if (!minimum) return minimum.error();
  if (!percent) return percent.error();
  if (!maximum) return maximum.error();
  if (*minimum > *maximum) return error("the minimum {} is longer than the maximum {}", words[1], words[3]);

  LifetimeRule rule{std::chrono::floor<Seconds>(*minimum), *percent, std::chrono::floor<Seconds>(*maximum)};
  const std::map<std::string_view, bool*> flags{{"override", &rule.overrides},
                                                {"immutable", &rule.is_immutable},
                                                {"package", &rule.is_package},
                                                {"text", &rule.is_text},
                                                {"index", &rule.is_package_index},
                                                {"download", &rule.is_download},
                                                {"ignore-no-store", &rule.ignores_no_store},
                                                {"ignore-private", &rule.ignores_private},
                                                {"ignore-no-cache", &rule.ignores_no_cache}};
  for (const auto flag : std::span{words}.subspan(4)) {
    if (!flags.contains(flag))
      return error(
          "'{}' is none of override, immutable, package, text, index, download, ignore-no-store, ignore-private and "
          "ignore-no-cache",
          flag);
    *flags.at(flag) = true;
  }
  return UrlRule{pattern, rule, std::string{text}};
}

const UrlRule* find_rule(std::span<const UrlRule> rules, std::string_view url) {
  const auto matches = [&](const UrlRule& candidate) {
    return RE2::PartialMatch({url.data(), url.size()}, *candidate.pattern);
  };
  const auto found = std::ranges::find_if(rules, matches);
  return found == rules.end() ? nullptr : &*found;
}

LifetimeRule rule_for(std::span<const UrlRule> rules, std::string_view url) {
  const UrlRule* found = find_rule(rules, url);
  return found == nullptr ? LifetimeRule{} : found->rule;
}

struct RuleFilter::Patterns : RE2::Set {
  using Set::Set;
};

RuleFilter::RuleFilter(std::span<const UrlRule> rules) {
  if (rules.empty()) return;
  const auto patterns = std::make_shared<Patterns>(rules.front().pattern->options(), RE2::UNANCHORED);
  const auto add = [&](const UrlRule& rule) { return patterns->Add(rule.pattern->pattern(), nullptr) >= 0; };
  if (std::ranges::all_of(rules, add) && patterns->Compile()) patterns_ = patterns;
}

bool RuleFilter::rules_out(std::string_view url) const {
  RE2::Set::ErrorInfo trouble{};
  return patterns_ && !patterns_->Match({url.data(), url.size()}, nullptr, &trouble) &&
         trouble.kind == RE2::Set::kNoError;
}

}  // namespace translucent::policy
