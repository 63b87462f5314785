// The form in which a request goes upstream.
#pragma once

#include "cache/http/identity.h"
#include "cache/message/request.h"
#include "cache/routing/route.h"

namespace translucent::cache {

/// `fields`, which are the request's own or made from them, with its Host and with this cache in Via.
http::Fields fields_to_forward(const Request& request, http::Fields fields, const http::Identity& identity);

/// The request's head with `fields`, for the cache on `route`, or for the origin if that is null.
std::string request_text(const Request& request, const Route* route, http::Fields fields, bool is_resuming = false);

}  // namespace translucent::cache
