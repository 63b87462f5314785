#include "cache/net/tls/link.h"

#include <openssl/ssl.h>

#include "common/bytes.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

constexpr std::array<std::uint8_t, 2> aes_128_gcm_sha256{0x13, 0x01};

SSL_SESSION* session_with(SSL* ssl, const PeerKeys::Key& key) {
  Owned<SSL_SESSION, SSL_SESSION_free> session{SSL_SESSION_new()};
  const bool is_made = session &&
                       SSL_SESSION_set1_master_key(session.get(), key.for_tls.data(), key.for_tls.size()) == 1 &&
                       SSL_SESSION_set_cipher(session.get(), SSL_CIPHER_find(ssl, aes_128_gcm_sha256.data())) == 1 &&
                       SSL_SESSION_set_protocol_version(session.get(), TLS1_3_VERSION) == 1;
  return is_made ? session.release() : nullptr;
}

/// A cache that speaks no TLS takes the handshake for a bad request. One that is full says 503, whatever has come.
long note_answer_in_clear(BIO* bio, int operation, const char* bytes, std::size_t /*room*/, int /*number*/,
                          long /*more*/, int result, std::size_t* size) {
  if (operation != (BIO_CB_READ | BIO_CB_RETURN) || result <= 0) return result;
  const std::string_view answer{bytes, *size};
  const std::string_view status = answer.starts_with("HTTP/") ? cut(answer, ' ').second.substr(0, 3) : "";
  if (status.starts_with('4') && status != "408" && status != "429") {
    reinterpret_cast<TlsEndpoint*>(BIO_get_callback_arg(bio))->refusal = {TlsFailure::Kind::wrong_key,
                                                                          "it speaks no TLS"};
  }
  BIO_set_callback_ex(bio, nullptr);
  return result;
}

int offer_key(SSL* ssl, const EVP_MD* /*digest*/, const unsigned char** identity, std::size_t* size,
              SSL_SESSION** session) {
  BIO_set_callback_arg(SSL_get_rbio(ssl), reinterpret_cast<char*>(&TlsEndpoint::of(ssl)));
  BIO_set_callback_ex(SSL_get_rbio(ssl), note_answer_in_clear);
  const PeerKeys::Key& key = TlsEndpoint::of(ssl).keys.front();
  *identity = as_bytes(key.identity).data();
  *size = key.identity.size();
  *session = session_with(ssl, key);
  return *session != nullptr ? 1 : 0;
}

int find_key(SSL* ssl, const unsigned char* identity, std::size_t size, SSL_SESSION** session) {
  TlsEndpoint& endpoint = TlsEndpoint::of(ssl);
  const auto key = std::ranges::find(endpoint.keys, as_text({identity, size}), &PeerKeys::Key::identity);
  if (key == endpoint.keys.end()) endpoint.refusal = {TlsFailure::Kind::wrong_key, "it has another peer key"};
  *session = key == endpoint.keys.end() ? nullptr : session_with(ssl, *key);
  return 1;  // With no session and no certificate, the handshake fails.
}

/// A server that shows a certificate has passed the key over.
int refuse_certificate(X509_STORE_CTX* chain, void* /*data*/) {
  const auto* ssl = static_cast<SSL*>(X509_STORE_CTX_get_ex_data(chain, SSL_get_ex_data_X509_STORE_CTX_idx()));
  TlsEndpoint::of(ssl).refusal = {TlsFailure::Kind::wrong_key, "it shows a certificate"};
  return 0;
}

const TlsContext& link_context() {
  static const TlsContext context = [] {
    TlsContext made = new_tls_context();
    SSL_CTX_set_min_proto_version(made.get(), TLS1_3_VERSION);
    SSL_CTX_set_ciphersuites(made.get(), "TLS_AES_128_GCM_SHA256");
    SSL_CTX_clear_options(made.get(), SSL_OP_ALLOW_NO_DHE_KEX);
    // A ticket would outlast its key.
    SSL_CTX_set_num_tickets(made.get(), 0);
    SSL_CTX_set_session_cache_mode(made.get(), SSL_SESS_CACHE_OFF);
    SSL_CTX_set_cert_verify_callback(made.get(), refuse_certificate, nullptr);
    SSL_CTX_set_psk_use_session_callback(made.get(), offer_key);
    SSL_CTX_set_psk_find_session_callback(made.get(), find_key);
    return made;
  }();
  return context;
}

}  // namespace

std::string link_name(const PeerKeys::Key& key) {
  return "link " + key.identity;
}

TlsStart link_to_cache(const PeerKeys::Key& key) {
  auto endpoint = std::make_unique<TlsEndpoint>(link_context(), link_name(key));
  endpoint->keys = {key};
  SSL_set_verify(endpoint->ssl.get(), SSL_VERIFY_PEER, nullptr);
  SSL_set_connect_state(endpoint->ssl.get());
  return endpoint;
}

TlsStart link_from_cache(const PeerKeys& keys) {
  auto endpoint = std::make_unique<TlsEndpoint>(link_context(), "");
  endpoint->keys = keys.all();
  SSL_set_accept_state(endpoint->ssl.get());
  return endpoint;
}

}  // namespace translucent::cache
