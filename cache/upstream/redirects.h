// Which redirects the cache follows itself, what it asks at their end, and what it makes of the answer. The response
// is stored under the URL that the client asked for, so a signed link is never a key.
#pragma once

#include "cache/message/request.h"

namespace translucent::cache {

inline constexpr unsigned max_redirects = 8;

/// The request that follows `response`, if that is a redirect which `request` may follow.
std::optional<Request> follow_up(const Request& request, const http::ResponseHead& response);

/// What to send with `next`, of the `fields` that went with `previous`. Credentials stay with their own origin.
http::Fields fields_after_redirect(http::Fields fields, const Request& previous, const Request& next);

/// Leaves only those of the conditions in `fields` that mean the same at `link`.
void fit_conditions(http::Fields& fields, const Request& link);

/// The response from `link` as one for the URL that led there. Nothing if the client should get the redirect instead.
std::optional<http::ResponseHead> as_response_to_origin(http::ResponseHead response, const Request& link);

}  // namespace translucent::cache
