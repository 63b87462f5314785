#pragma once

#include "cache/net/tls/endpoint.h"
#include "common/clock.h"

namespace translucent::cache {

struct UpstreamSettings {
  TlsContext tls;
  Duration connect_timeout{};
  Duration response_timeout{};
  /// How long an origin that could not be resolved or reached is not tried again.
  Duration negative_ttl{};
};

}  // namespace translucent::cache
