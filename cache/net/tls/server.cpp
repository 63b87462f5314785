#include "cache/net/tls/server.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "common/bytes.h"
#include "common/error.h"
#include "common/host_port.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

int choose_protocol(SSL* /*ssl*/, const unsigned char** chosen, unsigned char* size, const unsigned char* offered,
                    unsigned offered_size, void* /*data*/) {
  const Bytes ours = as_bytes("\x02h2\x08http/1.1");
  const int result =
      SSL_select_next_proto(const_cast<unsigned char**>(chosen), size, ours.data(), ours.size(), offered, offered_size);
  return result == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_NOACK;
}

int check_server_name(SSL* ssl, int* alert, void* /*data*/) {
  TlsEndpoint& endpoint = TlsEndpoint::of(ssl);
  const char* const asked = SSL_get_servername(ssl, TLSEXT_NAMETYPE_host_name);
  if (asked == nullptr || equal_ignoring_case(asked, endpoint.name) ||
      equal_ignoring_case(asked, endpoint.name + ".")) {
    return SSL_TLSEXT_ERR_OK;
  }
  endpoint.refusal = {TlsFailure::Kind::wrong_name,
                      fmt::format("it asks for {} in a tunnel to {}", asked, endpoint.name)};
  *alert = SSL_AD_UNRECOGNIZED_NAME;
  return SSL_TLSEXT_ERR_ALERT_FATAL;
}

TlsContext new_server_context() {
  TlsContext context = new_tls_context();
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_cipher_list(context.get(), "ECDHE+AESGCM:ECDHE+CHACHA20");  // RFC 9113 section 9.2.2.
  // Sessions resume by tickets, which cost the server no memory.
  SSL_CTX_set_session_cache_mode(context.get(), SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context.get(), 1);
  SSL_CTX_set_alpn_select_cb(context.get(), choose_protocol, nullptr);
  return context;
}

}  // namespace

Result<TlsContext> make_listener_context(const std::string& certificate_file, const std::string& key_file) {
  const auto chain = read_certificates(certificate_file);
  if (!chain) return error("--tls-certificate: {}", chain.error().message);
  const auto key = read_private_key(key_file);
  if (!key) return error("--tls-key: {}", key.error().message);

  TlsContext context = new_server_context();
  bool is_taken = SSL_CTX_use_cert_and_key(context.get(), chain->front().get(), key->get(), nullptr, 1) == 1;
  for (const Certificate& link : std::span{*chain}.subspan(1)) {
    is_taken = is_taken && SSL_CTX_add1_chain_cert(context.get(), link.get()) == 1;
  }
  const char* const reason = ERR_reason_error_string(ERR_peek_last_error());
  ERR_clear_error();
  if (!is_taken)
    return error("cannot use {} with the key {}: {}", certificate_file, key_file,
                 reason != nullptr ? reason : "they do not match");
  return context;
}

WallTime certificate_expiry_of(const TlsContext& listener) {
  return expiry_of(Certificate{listener, SSL_CTX_get0_certificate(listener.get())});
}

TlsStart tls_from_client(const TlsContext& listener) {
  auto endpoint = std::make_unique<TlsEndpoint>(listener, "");
  SSL_set_accept_state(endpoint->ssl.get());
  return endpoint;
}

CertificateTable::CertificateTable(Authority authority)
    : authority_{std::move(authority)}, context_{new_server_context()} {
  SSL_CTX_set_tlsext_servername_callback(context_.get(), check_server_name);
}

std::size_t CertificateTable::size() const {
  const std::scoped_lock lock{mutex_};
  return issued_.size();
}

bool CertificateTable::has_subject_constraints_for(const std::string& host, WallTime now) const {
  return !authority_.listed_certificate(without_root(host), now) && authority_.forbids_subjects();
}

Certificate CertificateTable::certificate_for(const std::string& host, WallTime now) {
  const std::scoped_lock lock{mutex_};
  Issued& issued = issued_[host];
  // The clock may also have been set back.
  if (!issued.certificate || now < issued.time - 1h || now >= issued.time + Authority::leaf_lifetime / 2) {
    const Certificate listed = authority_.listed_certificate(host, now);
    issued = {listed ? listed : authority_.issue(host, key_, now), now};
  }
  return issued.certificate;
}

TlsStart CertificateTable::tls_as(const std::string& host, WallTime now) {
  auto endpoint = std::make_unique<TlsEndpoint>(context_, std::string{without_root(host)});
  SSL* const ssl = endpoint->ssl.get();
  const Certificate certificate = certificate_for(endpoint->name, now);
  const bool is_issued = X509_check_issued(authority_.intermediate().get(), certificate.get()) == X509_V_OK;
  SSL_use_cert_and_key(ssl, certificate.get(), (is_issued ? key_ : authority_.listed_key()).get(), nullptr, 1);
  if (is_issued) SSL_add1_chain_cert(ssl, authority_.intermediate().get());
  // So that a ticket from one host is no good for another.
  SSL_set_session_id_context(ssl, as_bytes(sha256_of(endpoint->name)).data(), SSL_MAX_SID_CTX_LENGTH);
  SSL_set_accept_state(ssl);
  return endpoint;
}

}  // namespace translucent::cache
