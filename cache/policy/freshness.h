// How old a response is, and how old it may get (RFC 9111 section 4.2).
#pragma once

#include "cache/http/cache_control.h"
#include "cache/http/message.h"
#include "common/clock.h"

namespace translucent::policy {

using http::Seconds;

/// When this cache asked, and when the response's head came.
struct Timing {
  WallTime requested;
  WallTime received;
};

/// How to guess a lifetime: a share of the time since the last change, within limits (section 4.2.2).
struct LifetimeRule {
  Seconds minimum{0};
  unsigned percent = 10;
  Seconds maximum = std::chrono::days{3};
  /// The limits also bind a lifetime that the origin gave.
  bool overrides = false;
  /// While fresh, it is served even to a client that asks for validation.
  bool is_immutable = false;
  /// The URL is that of a file in a package repository. So a web page is not it, and while it is young it may yet be
  /// rebuilt.
  bool is_package = false;

  /// The package is text, so only a web page is not it.
  bool is_text = false;
  /// The URL is that of a repository's index, which may be a web page, and has a form for each Accept.
  bool is_package_index = false;
  /// Programs download it, and have no use for the origin's error page.
  bool is_download = false;
  /// These directives of the origin's do not count, unless the request or a cookie shows that a response may be
  /// personal.
  bool ignores_no_store = false;
  bool ignores_private = false;
  bool ignores_no_cache = false;

  /// A package index is the same for every program that asks, and stands in when its origin cannot answer.
  bool is_for_index() const { return is_package_index || (overrides && maximum == Seconds{0}); }

  /// Jobs need it, so whatever the origin has last answered anyone may stand in.
  bool is_for_jobs() const { return is_for_index() || is_package || is_download; }

  bool operator==(const LifetimeRule&) const = default;
};

/// What the operator has decided for one URL.
struct UrlPolicy {
  LifetimeRule rule;
  /// For errors that have no lifetime of their own; 0 for none.
  Seconds negative_ttl{0};
  /// This cache acts for the origin, and so heeds Surrogate-Control.
  bool is_surrogate = false;
  /// What the origin has not offered for sharing stays with the client that it may have been for (privacy.h).
  bool shares_strictly = true;
  /// Set-Cookie is stored, and given to every client.
  bool shares_cookies = false;
  /// How long a stale response may stand in for an origin that cannot be reached.
  Seconds stale_if_offline{0};
  bool is_pinned = false;
  /// For how long validations have shown the response unchanged.
  Seconds seen_unchanged{0};
  std::uint64_t max_object_size = UINT64_MAX;
};

struct Freshness {
  Seconds lifetime{0};
  /// When the response's age was zero, by this cache's clock.
  WallTime born;

  static Freshness of(const http::ResponseHead& response, const http::CacheControl& directives, Timing timing,
                      const UrlPolicy& url_policy);

  Seconds age(WallTime now) const { return std::max(std::chrono::floor<Seconds>(now - born), Seconds{0}); }
  /// Zero or less once it is stale.
  Seconds remaining(WallTime now) const { return lifetime - age(now); }
};

/// The lifetime that the origin gave, if it gave one (section 4.2.1).
std::optional<Seconds> explicit_lifetime(const http::ResponseHead& response, const http::CacheControl& directives,
                                         WallTime received);

/// RFC 9110 section 15.1.
bool is_heuristically_cacheable(unsigned status);

/// The errors that say something of the URL, and not of the client that asked.
bool is_negatively_cacheable(unsigned status);

bool is_redirect(unsigned status);
/// 404 or 410.
bool is_gone(unsigned status);

/// A 200, or the like of one.
bool is_content(unsigned status);

}  // namespace translucent::policy
