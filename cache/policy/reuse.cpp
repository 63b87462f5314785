#include "cache/policy/reuse.h"

namespace translucent::policy {

bool forbids_stale(const http::CacheControl& response) {
  return response.no_cache || response.must_revalidate || response.proxy_revalidate || response.shared_max_age ||
         response.is_per_client;
}

Reuse decide_reuse(const http::CacheControl& request, const Response& stored, WallTime now) {
  if (request.no_cache) return Reuse::reload;
  if (stored.directives.no_cache) return Reuse::validate_stale;

  const Seconds remaining = stored.freshness.remaining(now);
  const bool is_fresh = remaining > 0s;
  // The exact age, so that max-age=0 always validates. RFC 8246: there is no point for an immutable response.
  const bool is_too_old =
      request.max_age && now - stored.freshness.born >= *request.max_age && !(is_fresh && stored.directives.immutable);
  if (is_too_old || (request.min_fresh && remaining < *request.min_fresh)) {
    return is_fresh ? Reuse::validate_for_client : Reuse::validate_stale;
  }
  if (is_fresh) return Reuse::serve;

  if (forbids_stale(stored.directives)) return Reuse::validate_stale;
  if (request.max_stale && -remaining <= *request.max_stale) return Reuse::serve;
  // Section 5.2.1.1: a client that sends max-age without max-stale wants nothing stale.
  const bool is_in_grace = -remaining < stored.directives.stale_while_revalidate.value_or(0s) && !request.max_age;
  return is_in_grace ? Reuse::serve_and_refresh : Reuse::validate_stale;
}

bool may_serve_on_error(const http::CacheControl& request, const Response& stored, WallTime now) {
  const auto allowance = request.stale_if_error ? request.stale_if_error : stored.directives.stale_if_error;
  if (!allowance || request.no_cache || forbids_stale(stored.directives)) return false;
  return -stored.freshness.remaining(now) < *allowance;
}

bool allows_standing_in(const http::CacheControl& response, const StandInTerms& terms) {
  if (!forbids_stale(response)) return true;
  return response.is_for_anyone &&
         (terms.is_guaranteed || (terms.is_for_jobs && !response.no_cache && !response.must_revalidate));
}

bool may_serve_offline(const http::CacheControl& request, const Response& stored, const StandInTerms& terms,
                       WallTime now) {
  // A request's max-age does not count: apt and pip send max-age=0 for every index.
  if (terms.limit == 0s || (request.no_cache && !terms.is_guaranteed) || stored.head.status >= 500) return false;
  const Seconds remaining = stored.freshness.remaining(now);
  return (remaining > 0s && !stored.directives.no_cache) ||
         (allows_standing_in(stored.directives, terms) && -remaining < terms.limit);
}

bool is_origin_failure(unsigned status, const LifetimeRule& rule) {
  return (status == 429 && rule.is_for_jobs()) || status == 500 || status == 502 || status == 503 || status == 504;
}

}  // namespace translucent::policy
