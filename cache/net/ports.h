#pragma once

#include <optional>
#include <vector>

#include "cache/net/listening.h"

namespace translucent::cache {

/// Where this cache listens. A reload cannot change it.
struct Ports {
  std::vector<ListenAddress> listen;
  std::vector<ListenAddress> intercept_listen;
  std::vector<ListenAddress> tls_listen;
  unsigned icp_port = 0;
  std::optional<std::uint16_t> bypass_port;
  std::optional<Endpoint> icp_group;
  unsigned icp_group_hops = 0;
  std::uint16_t mesh_port = 0;

  std::vector<std::uint16_t> icp_ports() const;
  /// The proxy port that another host finds on the address `local`, if there is one.
  std::optional<std::uint16_t> http_port_on(const IpAddress& local) const;
};

}  // namespace translucent::cache
