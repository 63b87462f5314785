// A request once it has been let in. Every way in (client/ways/) ends in one, and so does a subrequest of the cache's
// own.
#pragma once

#include "cache/http/cache_control.h"
#include "cache/http/range.h"
#include "cache/http/url.h"
#include "cache/message/fetch_plan.h"
#include "cache/message/mesh_role.h"
#include "cache/protocols/git_commands.h"
#include "cache/protocols/protocol.h"
#include "cache/store/head.h"
#include "cache/store/slice.h"
#include "common/address.h"

namespace translucent::cache {

/// On the proxy port, this answers 200 for as long as the cache can serve.
inline constexpr std::string_view health_path = "/.translucent/health";

/// Under this, a member of a mesh takes another's purge.
inline constexpr std::string_view purge_path = "/.translucent/purge";
inline constexpr std::string_view purge_field = "Translucent-Purge";
/// The hop count. Only caches send it, and only to each other.
inline constexpr std::string_view intercepts_field = "Translucent-Intercepts";
/// Marks a request for the rest of a broken body, and every request that it leads to.
inline constexpr std::string_view resuming_field = "Translucent-Resuming";
/// Asks a cache for an object only if this very URL has given it those bytes.
inline constexpr std::string_view own_source_field = "Translucent-Own-Source";

class Body;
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

/// What a client of a mirror has sent in place of the origin's own token.
enum class MirrorLogin : std::uint8_t {
  none,
  anonymous,  ///< Or any client, with an anonymous token that this cache has given it.
  password,
  shared_password,  ///< The client sends this one for every registry, so it may be another's.
};

/// The operator's account at a request's origin.
struct LoginInUse {
  http::Field credential;
  /// No redirect takes it out of this.
  std::string directory;
};

/// It says what was asked, and by whom, and does not change once it is let in. Its plan says how it is answered.
struct Request {
  http::RequestHead head;  ///< With only the fields that go on to the origin.
  http::Framing framing;
  IpAddress client;
  http::Url url;
  FetchPlan plan;
  http::CacheControl directives;
  unsigned intercepts = 0;
  /// It has been here before, so it must neither wait for a fetch nor go to another cache.
  bool has_looped = false;
  MeshRole mesh_role = MeshRole::none;
  bool is_resuming = false;
  bool wants_own_source = false;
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
  /// Null if its URL is of no format.
  const formats::KnownShape* shape = nullptr;
  std::optional<ContentName> content;
  MirrorLogin mirror_login = MirrorLogin::none;
  /// A token or a signature.
  bool has_secret_in_url = false;
  /// If its client may use one. Only a plan with credentials sends it.
  std::shared_ptr<const LoginInUse> upstream_login;
  /// For a command of git's that has been read. It changes nothing, so it can be sent again.
  std::shared_ptr<const Body> held_body;
  /// What that says, if its pack may be stored.
  std::shared_ptr<const git::Fetch> git_fetch;
  /// The origin to which its URL is known to redirect, if that is another. Other caches are looked for on the way
  /// there.
  std::shared_ptr<const http::Url> storage;

  const std::string& key() const { return plan.key(); }
  /// Whether its response is about its URL, and not about a body or a connection.
  bool is_download() const {
    return head.is_get_or_head() && !framing.has_body() && !pinned_address && !own_connections && !asks_for_websocket;
  }
  /// Whether a stored response could answer it.
  bool is_cacheable() const { return (is_download() || git_fetch) && plan.reads_store(); }
  /// Whether its response has a body that the store could keep.
  bool asks_for_body() const { return head.has_method("GET") || git_fetch; }
  bool is_git_command() const {
    return shape != nullptr && shape->format.protocol == formats::Protocol::git && head.has_method("POST");
  }
  /// Whether it leaves its response free to be stored.
  bool allows_storing() const { return plan.writes_store() && !directives.no_store; }
  /// Whether it may be sent again after a failure.
  bool is_replayable() const { return (head.is_idempotent() && !framing.has_body()) || held_body; }
  bool is_reload() const { return directives.no_cache || directives.max_age == 0s; }

  bool has_credentials() const;
  bool has_mirror_password() const { return mirror_login >= MirrorLogin::password; }
  /// Whether the origin could tell who has sent it.
  bool is_identified() const;
  bool is_from_cache() const { return intercepts > 0 || mesh_role != MeshRole::none; }
  /// Whether the origin may be sent a token that this cache has got for itself.
  bool uses_anonymous_token() const {
    return (plan.is_anonymous() || (mirror_login == MirrorLogin::anonymous && is_download())) && !plan.asks_caches();
  }
  /// Caches talk to each other in clear, and these credentials were meant to travel under TLS.
  bool has_secrets() const { return url.secure && (has_credentials() || uses_anonymous_token()); }

  /// The ranges that it asks for, unless they are to be ignored.
  std::optional<http::RangeRequest> ranges() const;
  /// Whether the client's own Range would go upstream.
  bool passes_range() const { return head.fields.has("Range"); }
  std::string store_key() const;
  /// How many proxies it has been through. Unlike `intercepts`, this also counts those that are not ours.
  std::size_t via_count() const { return head.fields.list("Via").size(); }

  /// The same request under another plan, with only the headers that go along in that.
  Request under(const FetchPlan& other_plan) const;
  /// The same request, as if its client had sent its `upstream_login`.
  Request with_upstream_login() const;
  /// The same request, for another part of the body and with no conditions.
  Request for_part(WantedPart wanted) const;
  /// Its URL leads to `link`.
  void note_redirect(const http::Url& link);
  /// The same request, which no stored response can answer.
  Request as_reload() const;
};

/// The Max-Forwards of a request whose method heeds it (RFC 9110 section 7.6.2).
std::optional<unsigned> forwards_left(const http::RequestHead& head);

}  // namespace translucent::cache
