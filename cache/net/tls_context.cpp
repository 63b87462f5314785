#include "cache/net/tls_context.h"

#include <openssl/ssl.h>

#include "cache/net/tls_sessions.h"
#include "common/config/config_text.h"
#include "common/error.h"

namespace translucent::cache {

Result<TlsContext> make_tls_context(std::span<const std::string> ca_files) {
  TlsContext context{SSL_CTX_new(TLS_client_method()), SSL_CTX_free};
  if (!context) return error("cannot set up TLS; check OpenSSL's configuration");
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  SSL_CTX_set_mode(context.get(), SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_RELEASE_BUFFERS);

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

}  // namespace translucent::cache
