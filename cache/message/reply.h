// What a client session sends: a head that may be shared, a body, and what is particular to this one reply.
#pragma once

#include "cache/message/problem.h"
#include "cache/policy/not_stored.h"
#include "cache/store/catalogue.h"
#include "cache/store/object.h"
#include "common/address.h"

namespace translucent::cache {

/// The detail of a response that came from the origin itself.
inline constexpr std::string_view direct_way = "direct";
/// The details of a stale response that is sent because upstream failed: as the response or the request allows, or as
/// --stale-if-offline or --stale-if-removed does.
inline constexpr std::string_view stale_if_error_detail = "stale-if-error";
inline constexpr std::string_view stale_if_offline_detail = "stale-if-offline";
inline constexpr std::string_view stale_if_removed_detail = "stale-if-removed";

class Connection;

/// How the cache dealt with a request, in the terms of RFC 9211.
struct CacheStatus {
  enum class Outcome { hit, uri_miss, vary_miss, stale, request, method, bypass, own_reply };

  Outcome outcome = Outcome::own_reply;
  /// The status that came from upstream, or 0.
  unsigned upstream_status = 0;
  bool stored = false;
  bool collapsed = false;
  /// The way that it went, or the name of the problem.
  std::string_view detail;
  /// The origin or cache that answered.
  std::optional<IpAddress> server;
  TierKind tier = TierKind::memory;
  /// It was asked for by a name that has no lifetime, such as a tag, and the origin has just said what that names.
  bool is_name_confirmed = false;
  NotStored not_stored = NotStored::none;

  bool is_stale_fallback() const {
    return detail == stale_if_error_detail || detail == stale_if_offline_detail || detail == stale_if_removed_detail;
  }
  /// Whether its body did not have to be fetched for this request.
  bool is_saved() const {
    return outcome == Outcome::hit || collapsed || upstream_status == 304 || is_stale_fallback();
  }
  /// Whether the response is in the store, or on its way there.
  bool is_from_store() const { return outcome == Outcome::hit || stored || collapsed || is_stale_fallback(); }
};

std::string_view name_of(CacheStatus::Outcome outcome);

struct Reply {
  std::shared_ptr<const Head> head;
  std::unique_ptr<BodyStream> body;
  /// Of the body, if known. It is announced even in a reply to HEAD.
  std::optional<std::uint64_t> length;
  CacheStatus cache_status;
  /// What `body` reads, if other ranges of it can be opened too.
  std::shared_ptr<const Body> source;
  /// For this client alone, such as its cookies.
  http::Fields own_fields;
  /// For a `WantedPart`: how many of the body's first bytes `body` leaves out.
  std::uint64_t skipped = 0;
  /// If this is an error page of the cache's own.
  std::optional<Problem> problem;
  /// After a 101, or a 200 to CONNECT: the connection to the server.
  std::shared_ptr<Connection> tunnel_connection;

  static Reply whole(Object object, const CacheStatus& cache_status);
  /// A page of this cache's own: plain text and not to be stored, unless `head` says otherwise.
  static Reply page(http::ResponseHead head, std::string text, const http::Identity& identity,
                    const CacheStatus& cache_status = {});
  static Reply error_page(const Problem& problem, const http::Identity& identity, CacheStatus cache_status = {});
  /// What is logged for a client that left before it had a reply: Squid's TCP_MISS_ABORTED/000.
  static Reply none();

  /// Appends what follows `head->wire`: Cache-Status, Age and `own_fields`.
  void write_per_reply_fields(std::string& out, WallTime now) const;
};

}  // namespace translucent::cache
