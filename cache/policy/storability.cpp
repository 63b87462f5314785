#include "cache/policy/storability.h"

#include "cache/policy/validation.h"

namespace translucent::policy {
namespace {

/// These answer something in one request, not the URL.
bool is_specific_to_request(unsigned status) {
  return status < 200 || status == 304 || status == 407 || status == 412 || status == 416;
}

bool is_understood(unsigned status) {
  return (status >= 200 && status <= 206) || (status >= 300 && status <= 308) || (status >= 400 && status <= 417) ||
         (status >= 500 && status <= 505);
}

}  // namespace

bool may_store(const http::Fields& request, const http::CacheControl& request_directives, const Response& response) {
  const auto& [head, directives, freshness, variant] = response;
  if (request_directives.no_store || is_specific_to_request(head.status)) return false;
  // Section 5.2.2.3: must-understand overrides the no-store that is there for caches that do not.
  if (directives.must_understand ? !is_understood(head.status) : directives.no_store) return false;
  if (directives.is_private || variant.suits_none()) return false;
  // Section 3.5.
  const bool is_shareable = directives.is_public || directives.shared_max_age || directives.must_revalidate;
  if (request.has("Authorization") && !is_shareable) return false;

  const bool has_lifetime = explicit_lifetime(head, directives, freshness.born).has_value();
  const bool may_be_guessed =
      directives.is_public || is_heuristically_cacheable(head.status) || freshness.lifetime > 0s;
  if (!has_lifetime && !may_be_guessed) return false;
  // The RFC would allow it, but a cookie goes to other clients only if the origin has asked for caching.
  if (head.fields.has("Set-Cookie") && !has_lifetime && !directives.is_public) return false;

  const bool may_serve_unchecked =
      !directives.no_cache &&
      (freshness.lifetime > 0s || directives.stale_while_revalidate || directives.stale_if_error);
  return may_serve_unchecked || has_validator(head);
}

bool invalidates(const http::RequestHead& request, const http::ResponseHead& response) {
  return !request.is_safe() && response.status >= 200 && response.status < 400;
}

bool outdates_stored(const http::Fields& request, const http::ResponseHead& response) {
  return !request.has("Authorization") &&
         (is_content(response.status) || response.status == 404 || response.status == 410);
}

}  // namespace translucent::policy
