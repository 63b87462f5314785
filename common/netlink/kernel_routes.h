// What the kernel knows of routes, links and addresses.
#pragma once

#include <chrono>

#include "common/net/interfaces.h"
#include "common/netlink/netlink.h"

namespace translucent {

struct KernelRoute {
  bool is_local = false;
  unsigned interface = 0;  ///< 0 if it has several.
  bool is_on_link = false;
  std::optional<IpAddress> gateway;  ///< If it has just one.
};

/// The route that a packet from this host would take. With an `interface`, only one through that counts, or for a VRF,
/// one in its table. `source` is heeded only for IPv6, since IPv4 takes none that the host does not have.
std::optional<KernelRoute> find_route(Netlink& routing, const IpAddress& destination, unsigned interface,
                                      const std::optional<IpAddress>& source = std::nullopt);

/// From the neighbour table. It sends nothing.
std::optional<HardwareAddress> find_neighbour(Netlink& routing, const IpAddress& address, unsigned interface);

struct KernelLink {
  bool is_ethernet = false;
  unsigned master = 0;  ///< The bridge, bond or VRF that it belongs to.
};

std::optional<KernelLink> find_link(Netlink& routing, unsigned interface);

struct KernelAddress {
  unsigned interface = 0;
  IpAddress address;
  unsigned prefix_length = 0;
  /// Duplicate detection has not passed it, so the host neither sends from it nor answers for it.
  bool is_tentative = false;
  /// An IPv6 privacy address.
  bool is_temporary = false;
  /// An IPv4 address that came after another in its subnet. The host does not choose it as a source.
  bool is_secondary = false;
  std::chrono::seconds lifetime{};
};

/// An interface's IPv4 addresses come in the order in which the kernel considers them as a source.
std::vector<KernelAddress> list_addresses(Netlink& routing);

}  // namespace translucent
