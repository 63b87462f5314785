// Lifetime rules by URL pattern: the operator's, and those of the built-in formats.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "cache/policy/freshness.h"
#include "common/result.h"

namespace re2 {
class RE2;
}

namespace translucent::policy {

struct UrlRule {
  std::shared_ptr<const re2::RE2> pattern;
  LifetimeRule rule;
  std::string text;  ///< As it was written.

  /// "PATTERN MINIMUM PERCENT% MAXIMUM [FLAG]..."
  static Result<UrlRule> parse(std::string_view text);
};

/// The first whose pattern is found anywhere in `url`, or null.
const UrlRule* find_rule(std::span<const UrlRule> rules, std::string_view url);

/// That of this rule, or else the default.
LifetimeRule rule_for(std::span<const UrlRule> rules, std::string_view url);

/// Tells in one pass over a URL that none of some rules is for it, as is so for most. Copies share their automaton.
class RuleFilter {
 public:
  /// It rules nothing out.
  RuleFilter() = default;
  explicit RuleFilter(std::span<const UrlRule> rules);

  bool rules_out(std::string_view url) const;

 private:
  struct Patterns;

  std::shared_ptr<const Patterns> patterns_;
};

}  // namespace translucent::policy
