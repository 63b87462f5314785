#include "cache/policy/response.h"

#include "cache/http/date.h"
#include "cache/policy/privacy.h"
#include "cache/policy/reuse.h"
#include "cache/policy/surrogate.h"

namespace translucent::policy {

namespace {

/// Whether the origin itself says that others may have the response without asking it.
bool is_offered_to_all(const http::ResponseHead& head, const http::CacheControl& directives, WallTime received) {
  const auto lifetime = explicit_lifetime(head, directives, received);
  return (lifetime ? *lifetime > 0s : directives.is_public) || directives.stale_while_revalidate ||
         directives.stale_if_error;
}

void drop_ignored(http::CacheControl& directives, const LifetimeRule& rule, const http::ResponseHead& head,
                  const http::Fields& request) {
  if (!rule.ignores_no_store && !rule.ignores_private && !rule.ignores_no_cache) return;
  if (!is_content(head.status) || sets_own_cookie(head.fields) || identification_in(request) != Identification::none)
    return;
  directives.no_store &= !rule.ignores_no_store;
  directives.is_private &= !rule.ignores_private;
  directives.no_cache &= !rule.ignores_no_cache;
}

}  // namespace

Response Response::assess(http::ResponseHead head, const http::Fields& request_fields, Timing timing,
                          const UrlPolicy& url_policy) {
  auto directives = http::CacheControl::of_response(head.fields);
  if (url_policy.is_surrogate) directives = with_surrogate_control(directives, head.fields);
  if (url_policy.rule.is_immutable && is_content(head.status)) directives.immutable = true;
  drop_ignored(directives, url_policy.rule, head, request_fields);
  if (url_policy.rule.overrides) directives.stale_while_revalidate.reset();

  head.fields.erase_hop_by_hop();
  // RFC 9110 section 6.6.1.
  if (!head.fields.has("Date")) {
    head.fields.add("Date", http::format_date(std::chrono::floor<Seconds>(timing.received)));
  }
  auto freshness = Freshness::of(head, directives, timing, url_policy);

  std::vector<std::string_view> varied = head.fields.list("Vary");
  // Registries leave these out of Vary, some of them only in a 304.
  for (const char* name : {"Accept", "Accept-Encoding"}) {
    if (url_policy.rule.is_package_index && !head.fields.has_token("Vary", name)) varied.emplace_back(name);
  }
  if (url_policy.shares_strictly && !is_offered_to_all(head, directives, timing.received)) {
    const Identification client = identification_in(request_fields);
    if (client == Identification::credentials) freshness.lifetime = 0s;
    directives.is_per_client = client != Identification::none && freshness.lifetime == 0s;
    // An ETag lets the origin say that another client's body would be the same. A date says no such thing, and neither
    // says it of other fields.
    const bool may_have_own_fields = client == Identification::credentials && !has_only_common_fields(head.fields);
    const bool may_be_confirmed_to_others = head.fields.has("ETag") && !may_have_own_fields;
    if (directives.is_per_client && !may_be_confirmed_to_others) varied.push_back(Variant::whole_client);
  }
  directives.is_for_anyone = forbids_stale(directives) && identification_in(request_fields) == Identification::none;
  Variant variant = Variant::by(varied, request_fields);
  return {std::move(head), directives, freshness, std::move(variant)};
}

}  // namespace translucent::policy
