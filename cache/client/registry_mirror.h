// What a registry mirror says for itself.
//
// podman and dockerd ask /v2/ how to log in before they name an image, so the mirror cannot know which registry they
// mean. It names a token server of its own, which checks nothing: its token is the client's password, or a word for
// having none. When a private image is asked for, the cache takes that password to the token server of the image's
// registry.
#pragma once

#include "cache/message/reply.h"
#include "cache/message/request.h"

namespace translucent::cache {

inline constexpr std::string_view registry_token_path = "/.translucent/token";

/// The value of `ns` in a request's target, or nothing.
std::string namespace_in(std::string_view target);

/// `base` is where the client has found this cache.
Reply registry_ping_page(const http::Fields& request, std::string_view base, const http::Identity& identity);
Reply registry_token_page(const http::Fields& request, const http::Identity& identity);

/// Puts the login back that one of those tokens stands for.
MirrorLogin unwrap_login(http::Fields& request);

/// A page's link to the next, as in `</v2/NAME/tags/list?last=a>; rel="next"`, so that it leads to the same registry.
std::string mirrored_link(std::string_view link, const http::Url& page);

}  // namespace translucent::cache
