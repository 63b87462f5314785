#pragma once

#include "cache/http/cache_control.h"
#include "cache/http/message.h"
#include "cache/policy/freshness.h"
#include "cache/policy/variant.h"

namespace translucent::policy {

/// A response's head, with all that caching decisions need worked out once.
struct Response {
  http::ResponseHead head;  ///< End-to-end fields only.
  http::CacheControl directives;
  Freshness freshness;
  Variant variant;

  /// `head` is as it came from upstream, in answer to a request with `request_fields`.
  static Response assess(http::ResponseHead head, const http::Fields& request_fields, Timing timing,
                         const UrlPolicy& url_policy = {});
};

}  // namespace translucent::policy
