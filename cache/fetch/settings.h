#pragma once

#include "cache/formats/known.h"

namespace translucent::cache {

/// What the operator has decided about storing and sharing.
struct CachingSettings {
  std::vector<policy::UrlRule> freshness_rules;
  policy::RuleFilter freshness_filter;
  bool knows_formats = true;
  bool slices_ranges = true;
  bool shares_strictly = true;
  bool shares_cookies = false;
  bool is_surrogate = false;
  bool uses_other_caches = false;
  /// Some of them may be asked for any https URL.
  bool shares_https = false;
  /// https responses that came in clear from another cache.
  bool trusts_clear = false;
  Duration negative_ttl{};
  Duration stale_if_offline{};
  std::uint64_t max_object_size = UINT64_MAX;
  /// How many fetches may go on after their clients have left.
  unsigned max_unattended = 0;

  /// The operator's first rule for the URL, or else its format's. Null if there is neither.
  const policy::UrlRule* rule_for(std::string_view url, const http::Fields& request) const {
    const auto* own = freshness_filter.rules_out(url) ? nullptr : policy::find_rule(freshness_rules, url);
    if (own != nullptr || !knows_formats) return own;
    const auto found = formats::match(url, request);
    return found ? &found->rule : nullptr;
  }

  policy::UrlPolicy policy_for(std::string_view url, const http::Fields& request) const {
    const policy::UrlRule* const rule = rule_for(url, request);
    return {.rule = rule != nullptr ? rule->rule : policy::LifetimeRule{},
            .negative_ttl = std::chrono::ceil<policy::Seconds>(negative_ttl),
            .is_surrogate = is_surrogate,
            .shares_strictly = shares_strictly,
            .shares_cookies = shares_cookies,
            .stale_if_offline = std::chrono::ceil<policy::Seconds>(stale_if_offline),
            .max_object_size = max_object_size};
  }
};

}  // namespace translucent::cache
