// What its URL means for a request that has been let in: its format, and its plan.
#pragma once

#include "cache/client/settings.h"
#include "cache/message/request.h"

namespace translucent::cache {

/// It may be called again after a change to the request's headers.
void apply_url_rules(Request& request, const ClientSettings& settings);

/// Null if it is of no format.
const formats::KnownShape* shape_of(const http::Url& url, const ClientSettings& settings);

/// The key under which a response to a plain GET is stored, unless a digest names it.
std::string plain_key_of(const http::Url& url, const ClientSettings& settings);

/// The URL under which its private copies lie: without a signature, a token, or a command of git's.
std::string private_url_of(const http::Url& url);

/// The same as `plain_key_of`, or the digest that the URL spells.
std::string public_key_of(const http::Url& url, const ClientSettings& settings);

}  // namespace translucent::cache
