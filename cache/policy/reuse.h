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

/// Whether it may stand in for an origin that cannot be reached (section 4.2.4), being stale by less than `limit`.
bool may_serve_offline(const http::CacheControl& request, const Response& stored, Seconds limit, WallTime now);

/// The statuses that count as a failure of the origin. For a package index, so does 429.
bool is_origin_failure(unsigned status, const LifetimeRule& rule);

/// Section 4.2.4.
bool forbids_stale(const http::CacheControl& response);

}  // namespace translucent::policy
