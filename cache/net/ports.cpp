#include "cache/net/ports.h"

#include <algorithm>

namespace translucent::cache {

std::optional<std::uint16_t> Ports::http_port_on(const IpAddress& local) const {
  const auto found = std::ranges::find_if(listen, [&](const ListenAddress& where) { return where.covers(local); });
  return found == listen.end() ? std::nullopt : std::optional{found->port};
}

std::vector<std::uint16_t> Ports::icp_ports() const {
  std::vector<std::uint16_t> ports;
  if (icp_port != 0) ports.push_back(icp_port);
  if (bypass_port && bypass_port != icp_port) ports.push_back(*bypass_port);
  return ports;
}

}  // namespace translucent::cache
