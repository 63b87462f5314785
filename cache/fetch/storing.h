// What is asked upstream, and what becomes of the response in the store. These are a fetch's decisions, as functions
// of values.
#pragma once

#include "cache/fetch/collapsing.h"
#include "cache/routing/route.h"
#include "cache/store/object.h"

namespace translucent::cache {

/// How a fetch asks, beyond what its request says.
struct FetchOptions {
  /// Whether the stale response still holds.
  bool is_conditional = false;
  /// Other caches may hold a response that was purged here.
  bool is_reload = false;
  std::optional<http::ByteRange> range;
};

/// What the origin is asked with. Nothing if that is what the client sent. `stale` may be null.
std::optional<http::Fields> changed_fields(const Request& request, const Head* stale, const FetchOptions& options);

/// How a response came.
struct UpstreamInfo {
  /// Before a 304 is merged with the stored head.
  unsigned status = 200;
  std::optional<std::uint64_t> length;
  policy::Timing timing;
  std::string_view way;
  IpAddress server;
  /// What the cache that sent it was asked for. Nothing from the origin.
  std::optional<PeerRequestKind> peer_request;
  bool is_over_link = false;
  /// A redirect has led from https to http.
  bool has_left_tls = false;
  /// The URL leads to loopback, whichever cache brought it.
  bool is_for_this_host = false;
  /// As in `Provenance`, for another reason than loopback.
  bool stays_in_this_cache = false;
  /// Something newer has become known of the URL meanwhile.
  bool is_superseded = false;
  std::uint64_t body_id = 0;
  std::uint64_t link_id = 0;
};

/// Works out all that is needed of a response to `request`, which was sent with `asked`. The result's `is_stored` says
/// only that it may be.
FetchedHead classify_response(const Request& request, const http::Fields& asked, http::ResponseHead head,
                              const UpstreamInfo& upstream_info, const policy::UrlPolicy& url_policy,
                              const http::Identity& identity);

NotStored why_not_fetched(const Problem& problem);

struct StorePlan {
  enum class Form { nothing, whole, slices };

  Form form = Form::nothing;
  /// The stale response has to go, even if this one does not take its place.
  bool outdates_stale = false;

  bool operator==(const StorePlan&) const = default;
};

/// For a response with a body of its own. `stale` may be empty.
StorePlan plan_storing(const Request& request, const FetchedHead& fetched, const Object& stale, bool slices_ranges);

/// Whether its head shows that. With no validator it may well be the stale response again.
bool is_other_version(const FetchedHead& fetched, const Object& stale);

/// What a 304 does to the response that it confirms.
enum class NotModifiedAction { update, erase, leave };

NotModifiedAction plan_renewal(const FetchedHead& confirmed, const Head& stale);

/// For how long requests for the URL should not wait for each other, after this response that is not stored. Nothing if
/// it says nothing about theirs. `was_joinable` if others could have waited for it.
std::optional<Duration> time_without_collapsing(const Request& request, const FetchedHead& fetched, bool was_joinable);

/// The URLs whose stored responses this one makes out of date (RFC 9111 section 4.4).
std::vector<std::string> urls_invalidated_by(const Request& request, const http::ResponseHead& response);

}  // namespace translucent::cache
