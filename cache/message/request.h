// A request once it has been let in. Every way in (client/ways/) ends in one, and so does a subrequest of the cache's
// own.
#pragma once

#include "cache/formats/content_name.h"
#include "cache/http/cache_control.h"
#include "cache/http/range.h"
#include "cache/http/url.h"
#include "cache/store/head.h"
#include "cache/store/slice.h"
#include "common/address.h"

namespace translucent::cache {

/// On the proxy port, this answers 200 for as long as the cache can serve.
inline constexpr std::string_view health_path = "/.translucent/health";

/// The hop count, and the mark of a request from a member of the mesh. Only caches send them, and only to each other.
inline constexpr std::string_view intercepts_field = "Translucent-Intercepts";
inline constexpr std::string_view mesh_field = "Translucent-Mesh";

class ConnectionPool;

/// What a subrequest wants of a body that is not stored whole (fetch/slices.h).
struct WantedPart {
  /// The reply has to hold the first of these bytes. If it comes from upstream, it holds as many as it can.
  http::ByteRange range;
  /// The part that it will be joined to, if any. A stored slice of that version will do, however old, and no other.
  std::shared_ptr<const Head> version;
  /// It may share a fetch that has other bytes to bring first.
  bool may_wait_behind = true;
};

/// What the cache does with a redirect (upstream/redirects.h).
enum class Redirects {
  pass_on,
  follow_each_time,  ///< And validate the copy at the new link.
  follow_once,       ///< The URL names one file, wherever that is.
};

/// For a subrequest whose bytes will be checked against a digest. It passes the store by.
struct CheckedFetch {
  /// The last two never go on to the origin.
  enum class Sources { origin, keyed_caches, any_cache };

  Sources sources = Sources::origin;
  /// Under which other caches would have it.
  std::string key;
};

/// What a client of a registry mirror has sent in place of the registry's own token (client/registry_mirror.h).
enum class MirrorLogin { none, anonymous, password };

struct Request {
  http::RequestHead head;  ///< With only the fields that go on to the origin.
  http::Framing framing;
  IpAddress client;
  http::Url url;
  /// Its place in the store: the URL as text, unless a digest or --same-content gives it another.
  std::string key;
  http::CacheControl directives;
  unsigned intercepts = 0;
  /// It has been here before, so it must neither wait for a fetch nor go to another cache.
  bool has_looped = false;
  /// Only the origin may answer it, if need be through a parent.
  bool skips_other_caches = false;
  /// It is for a private registry, so the store and other caches neither answer it nor hear of it.
  bool is_private = false;
  bool is_from_mesh = false;
  bool asks_for_websocket = false;
  /// It is for the origin that the operator chose with --accelerate.
  bool is_accelerated = false;
  std::optional<WantedPart> part;
  /// It goes here, which is not where its URL leads. So its response says nothing about that URL.
  std::optional<IpAddress> pinned_address;
  /// For a client that has logged a connection in: it uses these, and nobody else does.
  std::shared_ptr<ConnectionPool> own_connections;

  /// Who has logged in to this cache, if anyone.
  std::string user;
  /// It is for where a redirect or a challenge has led, so the access rules have yet to judge it.
  bool is_follow_up = false;
  /// By --never-store.
  bool is_never_stored = false;
  /// Other URLs have its key too.
  bool shares_key = false;
  std::string_view format = formats::other_format;
  std::optional<formats::ContentName> content;
  std::optional<CheckedFetch> checked;
  Redirects redirects = Redirects::pass_on;
  MirrorLogin mirror_login = MirrorLogin::none;
  /// An Authorization that this cache has got for itself, and that anyone could. Only the origin is sent it.
  std::string anonymous_token;

  /// Whether a stored response could answer it, here or at another cache.
  bool is_cacheable() const {
    return head.is_get_or_head() && !framing.has_body() && !pinned_address && !own_connections && !asks_for_websocket &&
           !is_private;
  }
  /// Whether it may be sent again after a failure.
  bool is_replayable() const { return head.is_idempotent() && !framing.has_body(); }

  bool is_reload() const { return directives.no_cache || directives.max_age == 0s; }
  bool has_credentials() const;
  /// Caches talk to each other in clear, and these credentials were meant to travel under TLS.
  bool has_secrets() const { return url.secure && (has_credentials() || !anonymous_token.empty()); }
  bool is_only_for_caches() const { return checked && checked->sources != CheckedFetch::Sources::origin; }
  /// Whether a cache with no key may be asked for it, although it is https.
  bool is_public_by_digest() const { return checked && checked->sources == CheckedFetch::Sources::any_cache; }

  /// The ranges that it asks for, unless they are to be ignored.
  std::optional<http::RangeRequest> ranges() const;
  /// Whether the client's own Range would go upstream.
  bool passes_range() const { return head.fields.has("Range"); }
  std::string store_key() const;
  /// How many proxies it has been through. Unlike `intercepts`, this also counts those that are not ours.
  std::size_t via_count() const { return head.fields.list("Via").size(); }

  /// The same request, for another part of the body and with no conditions.
  Request for_part(WantedPart wanted) const;
  /// The same request, which no stored response can answer.
  Request as_reload() const;
};

/// The Max-Forwards of a request whose method heeds it (RFC 9110 section 7.6.2).
std::optional<unsigned> forwards_left(const http::RequestHead& head);

}  // namespace translucent::cache
