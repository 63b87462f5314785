#include "cache/net/tls/endpoint.h"

#include <openssl/ssl.h>

#include "common/error.h"

namespace translucent::cache {

TlsContext new_tls_context() {
  TlsContext context{SSL_CTX_new(TLS_method()), SSL_CTX_free};
  if (!context) fail("cannot set up TLS; check OpenSSL's configuration");
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_mode(context.get(),
                   SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER | SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_read_ahead(context.get(), 1);
  return context;
}

TlsEndpoint::TlsEndpoint(const TlsContext& context, std::string other_end)
    : name{std::move(other_end)}, ssl{SSL_new(context.get()), SSL_free} {
  if (!ssl) throw std::bad_alloc{};
  SSL_set_app_data(ssl.get(), this);
}

TlsEndpoint& TlsEndpoint::of(const SSL* ssl) {
  return *static_cast<TlsEndpoint*>(SSL_get_app_data(ssl));
}

}  // namespace translucent::cache
