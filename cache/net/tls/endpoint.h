// One end of one TLS connection, set up and yet to shake hands. The other files here each make one kind: toward an
// origin, toward a client, and between caches.
#pragma once

#include <optional>

#include "common/tls/certificate.h"
#include "common/tls/peer_keys.h"

struct ssl_ctx_st;
struct ssl_st;

namespace translucent::cache {

/// What the connections of one kind share. Safe on any thread.
using TlsContext = std::shared_ptr<ssl_ctx_st>;

struct TlsFailure {
  enum class Kind {
    unknown_issuer,  ///< No trusted authority has signed the server's certificate.
    certificate,     ///< That has some other fault.
    alert,           ///< The other end refuses.
    timeout,
    other,
    wrong_name,  ///< The client asks for another host than its tunnel is for.
    wrong_key,   ///< The other cache has none of this one's peer keys.
  };

  Kind kind = Kind::other;
  std::string message;
};

/// With the settings that all kinds have. Throws if OpenSSL has none to give.
TlsContext new_tls_context();

/// OpenSSL's callbacks find it by `of`, so it never moves.
struct TlsEndpoint {
  TlsEndpoint(const TlsContext& context, std::string other_end);
  TlsEndpoint(const TlsEndpoint&) = delete;

  static TlsEndpoint& of(const ssl_st* ssl);

  /// For a client, "HOST:PORT" or the name of the peer key. For a server, the only host that it serves, if any.
  std::string name;
  /// Between caches: the keys that it offers or takes.
  std::vector<PeerKeys::Key> keys;
  /// Why a callback has ended the handshake.
  std::optional<TlsFailure> refusal;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl;
};

using TlsStart = std::unique_ptr<TlsEndpoint>;

}  // namespace translucent::cache
