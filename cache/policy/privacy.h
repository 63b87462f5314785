// Who may see a response, beyond what its Cache-Control says.
//
// RFC 9111 knows one credential, Authorization. Real origins also take cookies and API keys in fields of their own
// naming, and rely on being asked each time. So what an origin has not offered for sharing is shared only between
// requests that it could not tell apart.
#pragma once

#include "cache/http/message.h"

namespace translucent::policy {

/// Whether a request's field is known to say nothing of who its client is.
bool is_anonymous_field(std::string_view name);

/// Whether it is Authorization, a cookie, or has a name like X-Api-Key.
bool is_credential_field(std::string_view name);

/// How far a request's fields could tell the origin who its client is.
enum class Identification {
  none,
  unknown_fields,
  credentials,
};

Identification identification_in(const http::Fields& request);

/// Whether the origin would take two requests for the same client's. For a package index, which is the same for every
/// program that asks, anonymous fields may differ.
bool ask_alike(const http::Fields& one, const http::Fields& other, bool is_index);

/// Removes the cookies with which CDNs and load balancers tell bots or keep a client at one server. They open nothing.
/// Beside a credential they stay, since a session may need its server.
void drop_cdn_cookies(http::Fields& request);
/// Whether a response sets any other.
bool sets_own_cookie(const http::Fields& response);

/// Removes the fields that are only for the client whose request brought the response, such as its cookies.
http::Fields take_personal_fields(http::Fields& response);

/// Whether a response has only fields that follow from its body and its server, so that its ETag speaks for them too.
bool has_only_common_fields(const http::Fields& response);
/// Whether it has one with a name like X-CSRF-Token, beyond those that `take_personal_fields` removes.
bool has_secret_fields(const http::Fields& response);

/// Whether a response's field is about the file, and so the same for whoever gets it, from whichever host.
bool describes_file(std::string_view name);

/// Keeps a response from any shared cache that it passes, and leaves its lifetime to the client's own.
void make_private(http::Fields& response);

/// Whether a request has a credential other than a cookie.
bool has_login(const http::Fields& request);

/// False if its Authorization may be good only once, or only with the headers that it came with.
bool has_reusable_credentials(const http::Fields& request);

/// NTLM and Negotiate log a connection in, and not a request (RFC 4559 section 6).
bool logs_connection_in(const http::Fields& request);
bool asks_connection_to_log_in(const http::ResponseHead& response);

}  // namespace translucent::policy
