#pragma once

#include <optional>

#include "cache/net/tls/endpoint.h"
#include "common/clock.h"

namespace translucent::cache {

struct UpstreamSettings {
  TlsContext tls;
  Duration connect_timeout{};
  Duration response_timeout{};
  /// How long an origin that could not be resolved or reached is not tried again.
  Duration negative_ttl{};
  /// How long a request that has a copy to fall back on waits for the origin. Nothing for as long as any other.
  std::optional<Duration> fallback_wait;
  bool is_offline = false;
};

}  // namespace translucent::cache
