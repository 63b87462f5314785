// Who may share a fetch (collapsed forwarding), as functions of values. A request is judged twice: before it waits, by
// `may_join`, and when the response's head has come, by `may_share`.
//
// Caches must never wait for each other in a ring. Hop counts and Via lists grow along every chain of requests, so a
// request that has come no further than a fetch's leader is *in order*, and may wait for that fetch for any time. Any
// other may wait while the fetch talks to the origin, but only briefly while it waits for another cache. Once a head
// has come, its chain reaches a source, and anyone may join. A request for the rest of a broken body starts a new
// chain from the middle of an old one, so it joins only what comes from the origin, or its own kind in order.
#pragma once

#include "cache/fetch/fetched_head.h"
#include "cache/message/request.h"

namespace translucent::cache {

/// Where the rest of a broken body comes from. After the origin, it is never a cache again.
enum class Resumption : std::uint8_t { none, from_anywhere, from_origin };

/// A `Transfer` at one moment.
struct TransferState {
  const Request* leader = nullptr;
  bool is_joinable = true;
  /// Null until the head has come.
  const FetchOutcome* outcome = nullptr;
  /// For a part of a body: the bytes that are being asked for, and then those that will come.
  std::optional<http::ByteRange> range;
  /// Those that a new reader could still get, counted from the start of what is fetched.
  http::ByteRange window;
  WallTime last_progress = WallTime::max();
  /// Since when it has waited for another cache's answer. The maximum while it does not.
  WallTime asks_cache_since = WallTime::min();
  Resumption resumption = Resumption::none;
};

/// What earlier responses have shown of a URL.
struct CollapseHints {
  std::shared_ptr<const Head> varies_like;
  bool serves_ranges = false;
};

/// Whether a fetch for `request` would ask if `stale`, which may be null, still holds.
bool validates(const Request& request, const Head* stale);

/// Whether the response to `request` can be expected to be whole, and not meant for it alone.
bool is_joinable(const Request& request, const Head* stale);

/// Whether `request` may wait for `transfer`: with no risk of deadlock, and with a fair chance of sharing it.
bool may_join(const Request& request, const TransferState& transfer, const CollapseHints& hints, WallTime now);

bool is_in_order(const Request& request, const Request& leader);
/// For a transfer that has no head yet. A request that is not in order has to ask again now and then.
bool may_wait_for(const Request& request, const TransferState& transfer, WallTime now);
/// For a request that may not join `transfer`: whether it soon may. When a member dies, the copies that other members
/// were getting from it break too, and each is about to be resumed.
bool may_soon_join(const Request& request, const TransferState& transfer);
/// Whether a response that was fetched for another request may answer this one (RFC 9111 section 4).
/// `joined_before_head` if this one joined before the response's head had come.
bool may_share(const Request& request, const Request& leader, const FetchedHead& fetched, bool joined_before_head,
               WallTime now);

/// For requests with checked plans: whether what the origin sends the leader in place of the object answers this one
/// too.
bool shares_refusal(const Request& request, const Request& leader);

/// For a request that may not join `transfer` because its response is stale already: whether it could validate that
/// like a stored one, and then read its body as it arrives.
bool may_validate(const Request& request, const TransferState& transfer, WallTime now);

/// For a request that could not share `outcome`: whether another fetch could be any different.
bool is_worth_joining_again(const Request& request, const FetchOutcome& outcome);

/// How many bytes a fetch for a part has yet to bring before the first that `wanted` names. Nothing if it will not
/// bring that one, or has let go of it.
std::optional<std::uint64_t> bytes_before(const WantedPart& wanted, const TransferState& transfer);

}  // namespace translucent::cache
