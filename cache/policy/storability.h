#pragma once

#include "cache/policy/response.h"

namespace translucent::policy {

/// Whether a shared cache may keep this response to a GET (RFC 9111 section 3), and could ever use it again. Of a 206,
/// it says whether the part may be kept as a part.
bool may_store(const http::Fields& request, const http::CacheControl& request_directives, const Response& response);

/// Whether this response makes what is stored for its URL out of date (section 4.4).
bool invalidates(const http::RequestHead& request, const http::ResponseHead& response);

/// Whether this response to a GET or HEAD shows that the stored one is obsolete, though it cannot take its place.
bool outdates_stored(const http::Fields& request, const http::ResponseHead& response);

}  // namespace translucent::policy
