// TLS sessions with origins, kept so that the next connection to one takes a shorter handshake.
#pragma once

#include <string>

struct ssl_ctx_st;
struct ssl_st;

namespace translucent::cache {

/// The sessions belong to `context`. So a reload, which may change whom it trusts, forgets them.
void keep_sessions_in(ssl_ctx_st& context);

/// Offers the session that is kept under the name of its `TlsEndpoint`, and keeps any new one.
void resume_session(ssl_st& connection);

}  // namespace translucent::cache
