// A client's request once it has been let in, and the form in which it goes upstream.
#pragma once

#include "cache/config.h"
#include "cache/http/cache_control.h"
#include "cache/http/range.h"
#include "cache/http/url.h"
#include "cache/identity.h"
#include "cache/proxy/problem.h"
#include "cache/routing/route.h"
#include "cache/store/head.h"
#include "cache/store/slice.h"

namespace translucent::cache {

/// On the proxy port, this answers 200 for as long as the cache can serve.
inline constexpr std::string_view health_path = "/.translucent/health";

class UpstreamPool;

/// What a request of the cache's own wants of a body that is not stored whole (slices.h).
struct WantedPart {
  /// The reply has to hold the first of these bytes. If it comes from upstream, it holds as many as it can.
  http::ByteRange range;
  /// The part that it will be joined to, if any. A stored slice of that version will do, however old, and no other.
  std::shared_ptr<const Head> version;
  /// It may share a fetch that has other bytes to bring first.
  bool waits_in_line = true;
};

struct Request {
  http::RequestHead head;  ///< With only the fields that go on to the origin.
  http::Framing framing;
  IpAddress client;
  http::Url url;
  std::string key;  ///< The URL as text.
  http::CacheControl directives;
  unsigned intercepts = 0;
  /// It has been here before, so it must neither wait for a fetch nor go to another cache.
  bool has_looped = false;
  /// Only the origin may answer it, if need be through a parent.
  bool skips_other_caches = false;
  bool is_from_mesh = false;
  bool asks_for_websocket = false;
  /// It is for the origin that the operator chose with --accelerate.
  bool is_accelerated = false;
  std::optional<WantedPart> part;
  /// It goes here, which is not where its URL leads. So its response says nothing about that URL.
  std::optional<IpAddress> pinned_address;
  /// For a client that has logged a connection in: it uses these, and nobody else does.
  std::shared_ptr<UpstreamPool> own_connections;

  static Result<Request, Problem> admit(http::RequestHead head, const http::Framing& framing, const IpAddress& client,
                                        const Config& config, const Identity& identity);

  /// Whether a stored response could answer it, here or at another cache.
  bool is_cacheable() const {
    return head.is_get_or_head() && !framing.has_body() && !pinned_address && !own_connections && !asks_for_websocket;
  }
  /// Whether it may be sent again after a failure.
  bool is_replayable() const { return head.is_idempotent() && !framing.has_body(); }

  bool is_reload() const { return directives.no_cache || directives.max_age == 0s; }
  bool has_credentials() const;

  /// The ranges that it asks for, unless they are to be ignored.
  std::optional<http::RangeRequest> ranges() const;
  /// Whether the client's own Range would go upstream.
  bool passes_range() const { return head.fields.has("Range"); }
  std::string store_key() const;
  /// How many proxies it has been through. Unlike `intercepts`, this also counts those that are not ours.
  std::size_t depth() const { return head.fields.list("Via").size(); }

  /// The same request, for another part of the body and with no conditions.
  Request for_part(WantedPart wanted) const;
  /// The same request, which no stored response can answer.
  Request as_reload() const;

  /// `fields`, which are its own or made from them, with this cache in Via.
  http::Fields fields_to_forward(http::Fields fields, const Identity& identity) const;
  /// Its head with `fields`, as text for another cache or else for the origin.
  std::string text_for(const Route* route, http::Fields fields) const;
};

/// Those of its origin's addresses that a request may reach through this cache.
Result<std::vector<IpAddress>, Problem> permitted_addresses(std::vector<IpAddress> addresses, const Request& request,
                                                            const DestinationAccess& access);

/// The Max-Forwards of a request whose method heeds it (RFC 9110 section 7.6.2).
std::optional<unsigned> forwards_left(const http::RequestHead& head);

}  // namespace translucent::cache
