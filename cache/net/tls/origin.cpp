#include "cache/net/tls/origin.h"

#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "cache/net/tls/sessions.h"
#include "common/address.h"
#include "common/config/config_text.h"
#include "common/error.h"

namespace translucent::cache {

Result<TlsContext> make_origin_context(std::span<const std::string> ca_files) {
  TlsContext context = new_tls_context();
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  keep_sessions_in(*context);
  // The directory is searched on demand. The bundle beside it holds the same, and would all be parsed now.
  SSL_CTX_set_default_verify_dir(context.get());
  if (getenv(X509_get_default_cert_file_env()) != nullptr) SSL_CTX_set_default_verify_file(context.get());
  for (const std::string& file : ca_files) {
    if (const auto readable = read_small_file(file); !readable) return error("--ca-file: {}", readable.error().message);
    if (SSL_CTX_load_verify_file(context.get(), file.c_str()) != 1) {
      return error("--ca-file: {} holds no PEM certificate", file);
    }
  }
  return context;
}

TlsStart tls_to_origin(const TlsContext& context, const HostPort& server) {
  auto endpoint = std::make_unique<TlsEndpoint>(context, server.to_string());
  SSL* const ssl = endpoint->ssl.get();
  SSL_set_connect_state(ssl);
  SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS | X509_CHECK_FLAG_NEVER_CHECK_SUBJECT);
  std::string name{without_root(server.host)};
  // With no name to check, any certificate would do.
  if (name.empty() || name.starts_with('.') || SSL_set1_host(ssl, name.c_str()) != 1) {
    SSL_set1_host(ssl, "invalid.invalid");
  }
  if (!IpAddress::parse(name)) SSL_set_tlsext_host_name(ssl, name.data());
  resume_session(*ssl);
  return endpoint;
}

}  // namespace translucent::cache
