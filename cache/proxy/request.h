// A client's request once it has been let in, and the form in which it goes upstream.
#pragma once

#include "cache/config.h"
#include "cache/http/cache_control.h"
#include "cache/http/range.h"
#include "cache/http/url.h"
#include "cache/identity.h"
#include "cache/proxy/problem.h"
#include "cache/routing/route.h"

namespace translucent::cache {

/// On the proxy port, this answers 200 for as long as the cache can serve.
inline constexpr std::string_view health_path = "/.translucent/health";

/// The unit in which ranges are fetched and stored. Caches in a chain have to agree on it to share their slices.
inline constexpr std::uint64_t slice_size = 1 << 20;

/// Nothing unless `part` is exactly one slice.
std::optional<std::uint64_t> slice_number_of(const http::ContentRange& part);

enum class SliceUse {
  first,    ///< Nothing is known yet of how the origin treats ranges.
  further,  ///< It has answered one.
  reload,   ///< What the caches hold is of another version.
};

struct Request {
  http::RequestHead head;
  http::Framing framing;
  IpAddress client;
  http::Url url;
  std::string key;  ///< The URL as text.
  http::CacheControl directives;
  unsigned intercepts = 0;
  /// It has been here before, so it must neither wait for a fetch nor go to another cache.
  bool has_looped = false;
  /// It is for the origin that the operator chose with --accelerate.
  bool is_accelerated = false;
  /// For a request of the cache's own: the number of the slice that it asks for.
  std::optional<std::uint64_t> slice;
  SliceUse slice_use = SliceUse::first;
  /// It goes here, which is not where its URL leads. So its response says nothing about that URL.
  std::optional<IpAddress> pinned_address;

  static Result<Request, Problem> admit(http::RequestHead head, const http::Framing& framing, const IpAddress& client,
                                        const Config& config, const Identity& identity);

  /// Whether a stored response could answer it, here or at another cache.
  bool is_cacheable() const { return head.is_get_or_head() && !framing.has_body() && !pinned_address; }
  /// Whether it may be sent again after a failure.
  bool is_replayable() const { return head.is_idempotent() && !framing.has_body(); }

  bool is_reload() const { return directives.no_cache || directives.max_age == 0s; }
  bool has_credentials() const { return head.fields.has("Cookie") || head.fields.has("Authorization"); }

  /// The ranges that it asks for, unless they are to be ignored.
  std::optional<http::RangeRequest> ranges() const;
  /// Whether the client's own Range would go upstream.
  bool passes_range() const { return !slice && head.fields.has("Range"); }
  std::string store_key() const;
  bool is_from_mesh() const;
  /// How many proxies it has been through. Unlike `intercepts`, this also counts those that are not ours.
  std::size_t depth() const { return head.fields.list("Via").size(); }

  /// The same request, for another part of the body and with no conditions.
  Request for_range(http::ByteRange range) const;
  Request for_slice(std::uint64_t number, SliceUse use) const;

  /// Its end-to-end fields, with this cache in Via.
  http::Fields fields_to_forward(const Identity& identity) const;
  /// Its head with `fields`, as text for another cache or else for the origin.
  std::string text_for(const Route* route, http::Fields fields) const;
};

/// Those of its origin's addresses that a request may reach through this cache.
Result<std::vector<IpAddress>, Problem> permitted_addresses(std::vector<IpAddress> addresses, const Request& request,
                                                            const DestinationAccess& access);

/// The Max-Forwards of a request whose method heeds it (RFC 9110 section 7.6.2).
std::optional<unsigned> forwards_left(const http::RequestHead& head);

}  // namespace translucent::cache
