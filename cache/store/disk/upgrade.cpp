#include "cache/store/disk/upgrade.h"

#include "cache/formats/known.h"
#include "cache/policy/privacy.h"
#include "cache/policy/storability.h"
#include "cache/policy/url_rules.h"
#include "cache/store/key.h"

namespace translucent::cache {

// Credentials in the variant have been hashed by `Record::decode`.
bool upgrade(Record& record, bool shares_cookies) {
  static const std::vector<policy::UrlRule> rules = formats::distribution_rules();
  static const policy::RuleFilter filter{rules};
  const auto url = url_in(record.key);
  const auto rule = filter.rules_out(url) ? policy::LifetimeRule{} : policy::rule_for(rules, url);
  auto& [head, directives, freshness, variant] = record.response;
  if (policy::is_block_page(head, rule) || policy::is_mislabelled_part({}, {head, record.body_size})) return false;

  if (!shares_cookies) policy::take_personal_fields(head.fields);
  // Nothing tells whether its request had credentials.
  const bool may_be_stale = directives.stale_if_error || directives.stale_while_revalidate || rule.is_for_index();
  if (freshness.lifetime == 0s && !may_be_stale) directives.is_per_client = true;
  if (rule.is_package && head.fields.has("Last-Modified")) {
    const auto today = policy::Freshness::of(head, directives, {freshness.born, freshness.born}, {rule});
    freshness.lifetime = std::min(freshness.lifetime, today.lifetime);
  }
  return true;
}

}  // namespace translucent::cache
