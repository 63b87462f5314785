// Surrogate-Control, by which an origin instructs a cache that acts for it ("Edge Architecture Specification", W3C).
#pragma once

#include "cache/http/cache_control.h"

namespace translucent::policy {

/// What an accelerator tells its origin. The part before "=" is the name by which a directive can address it.
inline constexpr std::string_view surrogate_capability = "translucent=\"Surrogate/1.0\"";

/// Its `max-age` or `no-store` takes the place of the response's own directives, except `private`.
http::CacheControl with_surrogate_control(const http::CacheControl& directives, const http::Fields& response);

}  // namespace translucent::policy
