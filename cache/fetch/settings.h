#pragma once

#include "cache/access/hosts.h"
#include "cache/formats/known.h"
#include "cache/http/url.h"

namespace translucent::cache {

enum class StoresPrivate { nothing, images, all };

/// What the operator has decided about storing and sharing.
struct CachingSettings {
  std::vector<policy::UrlRule> freshness_rules;
  policy::RuleFilter freshness_filter;
  bool knows_formats = true;
  bool slices_ranges = true;
  bool shares_strictly = true;
  StoresPrivate stores_private = StoresPrivate::all;
  bool shares_cookies = false;
  bool is_surrogate = false;
  bool uses_other_caches = false;
  /// Some of them may be asked for any https URL.
  bool shares_https = false;
  /// https responses that came in clear from another cache.
  bool trusts_clear = false;
  /// How many members of a mesh store each object.
  unsigned mesh_copies = 1;
  /// Those of --mesh-private.
  HostList private_sites;
  Duration negative_ttl{};
  Duration stale_if_offline{};
  Duration stale_if_removed{};
  std::uint64_t max_object_size = UINT64_MAX;
  /// How many fetches may go on after their clients have left.
  unsigned max_unattended = 0;

  /// The operator's first rule for the URL as its origin will read it, or else that of its `shape`, which may be null.
  /// Null if there is neither.
  const policy::UrlRule* rule_for(const http::Url& url, const formats::KnownShape* shape) const {
    const auto resolved = freshness_rules.empty() ? std::nullopt : url.resolved();
    const std::string text = resolved ? resolved->to_string() : "";
    const auto* own =
        !resolved || freshness_filter.rules_out(text) ? nullptr : policy::find_rule(freshness_rules, text);
    return own != nullptr || shape == nullptr || !knows_formats ? own : &formats::rule_of(*shape);
  }

  policy::UrlPolicy policy_for(const http::Url& url, const formats::KnownShape* shape) const {
    const policy::UrlRule* const rule = rule_for(url, shape);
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
