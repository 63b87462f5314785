#pragma once

#include "cache/policy/url_rules.h"

namespace translucent::cache {

/// What the operator has decided about storing and sharing.
struct CachingSettings {
  std::vector<policy::UrlRule> freshness_rules;
  policy::RuleFilter freshness_filter;
  bool slices_ranges = true;
  bool shares_strictly = true;
  bool shares_cookies = false;
  bool is_surrogate = false;
  bool uses_other_caches = false;
  Duration negative_ttl{};
  Duration stale_if_offline{};
  /// How many fetches may go on after their clients have left.
  unsigned max_unattended = 0;

  policy::UrlPolicy policy_for(std::string_view url) const {
    const auto rule = freshness_filter.rules_out(url) ? policy::LifetimeRule{} : policy::rule_for(freshness_rules, url);
    return {.rule = rule,
            .negative_ttl = std::chrono::ceil<policy::Seconds>(negative_ttl),
            .is_surrogate = is_surrogate,
            .shares_strictly = shares_strictly,
            .shares_cookies = shares_cookies,
            .stale_if_offline = std::chrono::ceil<policy::Seconds>(stale_if_offline)};
  }
};

}  // namespace translucent::cache
