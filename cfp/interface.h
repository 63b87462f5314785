#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/net/interfaces.h"

namespace translucent::cfp {

/// A network interface at one moment. It may be removed and made again, under a new index, while the daemon runs.
struct Interface {
  unsigned index = 0;  ///< 0 if there is none of that name.
  bool is_running = false;
  /// Only Ethernet has one.
  std::optional<HardwareAddress> hardware;
  std::string name;

  static Interface named(const std::string& name);

  bool forwards_ipv6() const;
  /// Those that a member can be known by: neither tentative nor temporary.
  std::vector<IpAddress> addresses() const;
  /// Whether the routes say that `host` is on this link.
  bool leads_straight_to(const IpAddress& host) const;
  /// The address that the kernel would send to `neighbour` from, if it has a route.
  std::optional<IpAddress> source_toward(const IpAddress& neighbour) const;
};

}  // namespace translucent::cfp
