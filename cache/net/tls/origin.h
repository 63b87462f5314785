// TLS toward an origin, which is always verified.
#pragma once

#include "cache/net/tls/endpoint.h"
#include "common/host_port.h"

namespace translucent::cache {

/// Trusts the system's authorities, and those in `ca_files`.
Result<TlsContext> make_origin_context(std::span<const std::string> ca_files);

/// The server has to have a certificate for its host.
TlsStart tls_to_origin(const TlsContext& context, const HostPort& server);

}  // namespace translucent::cache
