#include "cache/policy/response.h"

#include "cache/http/date.h"
#include "cache/policy/surrogate.h"

namespace translucent::policy {

Response Response::assess(http::ResponseHead head, const http::Fields& request_fields, Timing timing,
                          const Terms& terms) {
  // Read before the Connection field can take them away: they bind this cache even if they are to go no further.
  auto directives = http::CacheControl::of_response(head.fields);
  if (terms.is_surrogate) directives = with_surrogate_control(directives, head.fields);
  if (terms.rule.is_immutable && is_content(head.status)) directives.immutable = true;
  if (terms.rule.overrides) directives.stale_while_revalidate.reset();
  Variant variant{head.fields, request_fields};

  head.fields.erase_hop_by_hop();
  // RFC 9110 section 6.6.1.
  if (!head.fields.has("Date")) {
    head.fields.add("Date", http::format_date(std::chrono::floor<Seconds>(timing.received)));
  }
  const auto freshness = Freshness::of(head, directives, timing, terms);
  return {std::move(head), directives, freshness, std::move(variant)};
}

}  // namespace translucent::policy
