// The keyed link between caches: TLS 1.3 with a pre-shared key and a key exchange, and with no certificate.
#pragma once

#include "cache/net/tls/endpoint.h"

namespace translucent::cache {

/// The name that a connection with this key has in a pool. No host can have it.
std::string link_name(const PeerKeys::Key& key);

TlsStart link_to_cache(const PeerKeys::Key& key);
TlsStart link_from_cache(const PeerKeys& keys);

}  // namespace translucent::cache
