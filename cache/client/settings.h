#pragma once

#include "cache/access/clients.h"
#include "cache/access/destinations.h"
#include "cache/client/client_count.h"
#include "cache/http/url.h"
#include "common/clock.h"
#include "common/host_port.h"

namespace translucent::cache {

/// Who may use the cache, for what, and how.
struct ClientSettings {
  ClientAccess clients;
  DestinationAccess destinations;
  std::vector<std::uint16_t> connect_ports;
  HostList https_only_hosts;
  std::optional<http::Url> accelerated;
  std::vector<HostPort> pac_caches;
  ClientCount::Limits connections;
  Duration timeout{};
  bool logs_requests = false;

  /// With https in place of http, if its host is one of `https_only_hosts`.
  http::Url upgraded(http::Url url) const {
    if (url.secure || !https_only_hosts.has_host(url.host)) return url;
    url.secure = true;
    if (url.port == 80) url.port = 443;
    return url;
  }
};

}  // namespace translucent::cache
