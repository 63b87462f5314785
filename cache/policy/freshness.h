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

struct Freshness {
  Seconds lifetime{0};
  /// When the response's age was zero, by this cache's clock.
  WallTime born;

  static Freshness of(const http::ResponseHead& response, const http::CacheControl& directives, Timing timing);

  Seconds age(WallTime now) const { return std::max(std::chrono::floor<Seconds>(now - born), Seconds{0}); }
  /// Zero or less once it is stale.
  Seconds remaining(WallTime now) const { return lifetime - age(now); }
};

/// The lifetime that the origin gave, if it gave one (section 4.2.1).
std::optional<Seconds> explicit_lifetime(const http::ResponseHead& response, const http::CacheControl& directives,
                                         WallTime received);

/// RFC 9110 section 15.1.
bool is_heuristically_cacheable(unsigned status);

}  // namespace translucent::policy
