// What answers a request: a stored response, a fetched one, or an error. These are a `Transaction`'s decisions, as
// functions of values.
#pragma once

#include "cache/fetch/collapsing.h"
#include "cache/fetch/entitlement.h"
#include "cache/policy/reuse.h"

namespace translucent::cache {

/// Whether the store is asked, and fetches are shared.
bool uses_store(const Request& request);

/// Whether its ranges are worth serving from slices, when the whole body is not stored.
bool suits_slices(const Request& request);

/// An https response that nobody vouches for has to be confirmed first, and stands in for nothing, as if it said
/// no-cache. Any other comes back as it is.
std::shared_ptr<const Head> as_believed(const Request& request, std::shared_ptr<const Head> stored, bool trusts_clear);

enum class StoredVerdict {
  unusable,  ///< As if nothing were stored.
  serve,
  serve_and_refresh,  ///< And validate it in the background.
  stale,
  not_fresh_enough,  ///< For this client.
};

StoredVerdict judge_stored(const Request& request, const Head& stored, WallTime now);

/// The request that validates `stored` while `request` is served from it.
Request background_refresh_of(const Request& request, const Head& stored);

/// For a subrequest for a part: the bytes that its fetch asks for, given those that the store lacks.
http::ByteRange range_of_fetch(const Request& request, const Head* stale, http::ByteRange missing);

/// A fetch, as one request that has waited for it sees it.
struct AwaitedFetch {
  const FetchOutcome& outcome;
  /// Null if the request is the leader itself.
  const Request* leader = nullptr;
  bool joined_before_head = true;
};

enum class FetchVerdict {
  send_response,
  send_problem,
  stale_if_error,    ///< Send the stored response, as it or the request allows.
  stale_if_offline,  ///< Send it, as --stale-if-offline allows.
  removed,           ///< The origin no longer has it, and the stored response has been kept.
  try_again,         ///< The outcome was for the leader alone.
};

/// `stale` is null if nothing is stored.
FetchVerdict judge_fetch(const Request& request, const AwaitedFetch& fetch, const Head* stale,
                         const policy::StandInTerms& terms, WallTime now);

}  // namespace translucent::cache
