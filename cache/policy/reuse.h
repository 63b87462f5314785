// Whether a stored response may answer a request (RFC 9111 section 4).
#pragma once

#include "cache/policy/response.h"

namespace translucent::policy {

enum class Reuse {
  serve,
  serve_and_refresh,  ///< Stale, but within its stale-while-revalidate.
  validate_stale,
  validate_for_client,  ///< Fresh, but not fresh enough for this request.
  reload,               ///< The client distrusts the stored bytes, which a 304 would only confirm.
};

Reuse decide_reuse(const http::CacheControl& request, const Response& stored, WallTime now);

/// Whether the stored response may stand in when the origin fails (RFC 5861 section 4).
bool may_serve_on_error(const http::CacheControl& request, const Response& stored, WallTime now);

/// On what terms a URL's copy stands in for its origin.
struct StandInTerms {
  /// How stale it may be.
  Seconds limit{0};
  /// As in `LifetimeRule`.
  bool is_for_jobs = false;
  /// The operator has pinned it, or taken the cache offline.
  bool is_guaranteed = false;
};

/// Whether its directives let a stale response stand in. Where anyone could have got it, a guarantee overrules them
/// all. Jobs do not heed those for shared caches alone, with which repositories such as Ubuntu's tune their CDNs.
bool allows_standing_in(const http::CacheControl& response, const StandInTerms& terms);

/// Whether it may stand in for an origin that cannot be reached (section 4.2.4).
bool may_serve_offline(const http::CacheControl& request, const Response& stored, const StandInTerms& terms,
                       WallTime now);

/// The statuses that count as a failure of the origin. For what jobs need, so does 429.
bool is_origin_failure(unsigned status, const LifetimeRule& rule);

/// Section 4.2.4.
bool forbids_stale(const http::CacheControl& response);

}  // namespace translucent::policy
