// A client's request once it has been let in, and the form in which it goes upstream.
#pragma once

#include "cache/config.h"
#include "cache/http/cache_control.h"
#include "cache/http/url.h"
#include "cache/identity.h"
#include "cache/proxy/problem.h"
#include "cache/routing/route.h"

namespace translucent::cache {

/// On the proxy port, this answers 200 for as long as the cache can serve.
inline constexpr std::string_view health_path = "/.translucent/health";

struct Request {
  http::RequestHead head;
  http::Framing framing;
  IpAddress client;
  http::Url url;
  std::string key;  ///< What the response is stored under.
  http::CacheControl directives;
  unsigned intercepts = 0;
  /// It has been here before, so it must neither wait for a fetch nor go to another cache.
  bool has_looped = false;

  static Result<Request, Problem> admit(http::RequestHead head, const http::Framing& framing, const IpAddress& client,
                                        const Config& config, const Identity& identity);

  /// Whether a stored response could answer it, here or at another cache.
  bool is_cacheable() const { return head.is_get_or_head() && !framing.has_body(); }
  /// Whether it may be sent again after a failure.
  bool is_replayable() const { return head.is_idempotent() && !framing.has_body(); }

  /// Its end-to-end fields, with this cache in Via.
  http::Fields fields_to_forward(const Identity& identity) const;
  /// Its head with `fields`, as text for another cache or else for the origin.
  std::string text_for(const Route* route, http::Fields fields) const;
};

/// Those of an origin's addresses that `client` may reach through this cache.
Result<std::vector<IpAddress>, Problem> permitted_addresses(std::vector<IpAddress> addresses, const IpAddress& client);

/// The Max-Forwards of a request whose method heeds it (RFC 9110 section 7.6.2).
std::optional<unsigned> forwards_left(const http::RequestHead& head);

}  // namespace translucent::cache
