// Where a request goes next, and what an answer from there means. These are the `Forwarder`'s decisions, as functions
// of values.
#pragma once

#include "cache/message/problem.h"
#include "cache/message/request.h"
#include "cache/routing/settings.h"

namespace translucent::cache {

using OriginAddresses = Result<std::vector<IpAddress>, Problem>;

/// Those of its origin's addresses that a request may reach through this cache.
OriginAddresses permitted_addresses(std::vector<IpAddress> addresses, const Request& request,
                                    const DestinationAccess& access);

/// For a request that no client has sent: whether its client could have.
bool admits_follow_up(const Request& request, const OriginAddresses& origin, const DestinationAccess& access);

/// Whether the access lists keep the request from other caches too. Another cache would go where this one has been told
/// not to, or cannot tell.
bool is_denied_everywhere(const Request& request, const OriginAddresses& origin, const DestinationAccess& access);

/// Whether a parent may get the request before this cache has looked its origin up.
bool may_leave_name_to_parent(const Request& request, const RoutingSettings& routing, const DestinationAccess& access);

/// Whether the routing methods may be asked for a cache that answers it.
bool may_use_other_caches(const Request& request, const RoutingSettings& routing);

/// What came of asking the cache on a route.
enum class CacheVerdict {
  use,
  referral,      ///< It owns the object, and another member of its mesh is to serve it.
  offline_copy,  ///< It cannot reach the origin, and sends a stale copy. That will do if this cache cannot either.
  cannot_fetch,  ///< It lives, but could not get the response.
  no_copy,       ///< It was asked only for a stored copy, and has none.
  denies_us,     ///< It was asked for one, and does not allow this cache.
  keyless,       ///< It may not be asked for https, which is no failure.
  dead,
};

CacheVerdict judge_cache(const Route& route, const http::ResponseHead& answer, bool forbids_direct);
CacheVerdict judge_cache(const Problem& failure);
/// For an error of a cache's own: whether it refuses or is busy, so that another member of its mesh may do better.
bool is_about_cache_itself(unsigned status);

/// How to reach the origin once no other cache has answered.
enum class OriginPlan { direct, parents, direct_then_parents, parents_then_direct };

struct OriginFacts {
  bool is_loopback = false;
  bool forbids_direct = false;
  bool has_peers = false;
  /// Its name does not resolve, or all its addresses have lately failed.
  bool seems_out_of_reach = false;
};

/// Whether a parent would have been asked first, were the URL not https or the connection not logged in. It may be the
/// only way out.
bool has_skipped_parents(const Request& request);

OriginPlan plan_origin(const Request& request, const OriginFacts& origin);

/// Whether a parent gets only a CONNECT, and this cache speaks TLS with the origin through it.
bool needs_tunnel(const Request& request, HttpsTransit transit);

/// What came of asking a parent in place of the origin. Unless it says otherwise, the next parent is tried.
enum class ParentVerdict {
  use,
  cannot_fetch,
  /// As `cannot_fetch`, and the client must not see its page: Squid's quote the request, with this cache's password.
  cannot_fetch_hide_page,
  keyless,  ///< It is asked again, for a tunnel.
  dead,
};

ParentVerdict judge_parent(const Route& route, bool is_tunnel, const http::ResponseHead& answer);
ParentVerdict judge_parent(bool is_tunnel, const Problem& failure);

/// What to tell a client when the parent on `route` has answered with an error of its own.
Problem refusal_by(const Route& route, unsigned status);

/// Whether a request that failed on an idle connection goes again on a new one.
bool may_retry_after_idle(const Request& request, const Problem& failure);

}  // namespace translucent::cache
