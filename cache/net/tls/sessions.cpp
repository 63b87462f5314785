#include "cache/net/tls/sessions.h"

#include <openssl/ssl.h>

#include <memory>
#include <mutex>

#include "cache/net/tls/endpoint.h"
#include "common/lru_map.h"

namespace translucent::cache {
namespace {

using TlsSession = std::unique_ptr<SSL_SESSION, decltype([](SSL_SESSION* session) { SSL_SESSION_free(session); })>;

/// It holds and gives out copies, since a connection marks its own session as used.
struct KeptSessions {
  std::mutex mutex;
  LruMap<std::string, TlsSession> by_server{1024};
};

int sessions_index() {
  const auto destroy = [](void*, void* kept, CRYPTO_EX_DATA*, int, long, void*) {
    delete static_cast<KeptSessions*>(kept);
  };
  static const int index = SSL_CTX_get_ex_new_index(0, nullptr, nullptr, nullptr, destroy);
  return index;
}

KeptSessions& sessions_of(const SSL& connection) {
  return *static_cast<KeptSessions*>(SSL_CTX_get_ex_data(SSL_get_SSL_CTX(&connection), sessions_index()));
}

int keep_session(SSL* connection, SSL_SESSION* session) {
  KeptSessions& kept = sessions_of(*connection);
  const std::scoped_lock lock{kept.mutex};
  kept.by_server[TlsEndpoint::of(connection).name].reset(SSL_SESSION_dup(session));
  return 0;  // The original stays OpenSSL's.
}

}  // namespace

void keep_sessions_in(SSL_CTX& context) {
  SSL_CTX_set_ex_data(&context, sessions_index(), new KeptSessions);
  SSL_CTX_set_session_cache_mode(&context, SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL);
  SSL_CTX_sess_set_new_cb(&context, keep_session);
}

void resume_session(SSL& connection) {
  KeptSessions& kept = sessions_of(connection);
  const std::scoped_lock lock{kept.mutex};
  TlsSession* known = kept.by_server.find(TlsEndpoint::of(&connection).name);
  // A session that is resumed shows no certificate, so it must not outlast the one that it began with.
  const X509* certificate = known != nullptr && *known ? SSL_SESSION_get0_peer(known->get()) : nullptr;
  if (certificate == nullptr || X509_cmp_current_time(X509_get0_notAfter(certificate)) <= 0) return;
  const TlsSession copy{SSL_SESSION_dup(known->get())};
  SSL_set_session(&connection, copy.get());
}

}  // namespace translucent::cache
