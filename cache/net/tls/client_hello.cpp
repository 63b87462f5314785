#include "cache/net/tls/client_hello.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "cache/net/tls/endpoint.h"
#include "common/bytes.h"

namespace translucent::cache {
namespace {

constexpr std::size_t longest_hello = 16 << 10;
constexpr unsigned record_size_limit = 28;  ///< RFC 8449.

int judge_hello(SSL* ssl, int* /*alert*/, void* /*data*/) {
  const auto has_extension = [ssl](unsigned type) {
    return SSL_client_hello_get0_ext(ssl, type, nullptr, nullptr) == 1;
  };
  const std::uint8_t* suites = nullptr;
  const std::size_t size = SSL_client_hello_get0_ciphers(ssl, &suites);
  const bool is_gnutls = has_extension(record_size_limit);
  // It has at most nine suites, and then the signal of RFC 5746. None of them needs encrypt-then-MAC.
  const bool is_rustls = size <= 20 && as_text({suites, size}).ends_with(std::string_view{"\x00\xff", 2}) &&
                         !has_extension(TLSEXT_TYPE_encrypt_then_mac);
  *static_cast<bool*>(SSL_get_app_data(ssl)) = is_gnutls || is_rustls;
  return SSL_CLIENT_HELLO_RETRY;
}

}  // namespace

std::optional<bool> refuses_subject_constraints(std::string_view bytes) {
  static const TlsContext context = [] {
    TlsContext made = new_tls_context();
    SSL_CTX_set_client_hello_cb(made.get(), judge_hello, nullptr);
    // OpenSSL shows only the extensions that it knows.
    SSL_CTX_add_custom_ext(made.get(), record_size_limit, SSL_EXT_CLIENT_HELLO, nullptr, nullptr, nullptr, nullptr,
                           nullptr);
    return made;
  }();
  // A handshake on a copy of the bytes, which stops before it answers.
  const TlsEndpoint trial{context, ""};
  SSL* const ssl = trial.ssl.get();
  bool refuses = false;
  SSL_set_app_data(ssl, &refuses);
  SSL_set_bio(ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_null()));
  BIO_write(SSL_get_rbio(ssl), bytes.data(), static_cast<int>(std::min(bytes.size(), longest_hello)));
  const bool needs_more = SSL_get_error(ssl, SSL_accept(ssl)) == SSL_ERROR_WANT_READ && bytes.size() < longest_hello;
  ERR_clear_error();
  return needs_more ? std::nullopt : std::optional{refuses};
}

}  // namespace translucent::cache
