#pragma once

#include "common/clock.h"
#include "common/lru_map.h"
#include "common/netlink/netlink.h"
#include "router-agent/send_path.h"

namespace translucent::agent {

/// Asks the kernel how to reach clients, and remembers each answer for a second.
class ReturnRoutes {
 public:
  /// `is_local` says that the client is this router.
  ReturnRoute find(const IpAddress& origin, const IpAddress& client, const Ingress& ingress, bool is_local,
                   Instant now);

 private:
  struct Known {
    ReturnRoute way = ReturnRoute::none;
    Instant expiry;
  };

  ReturnRoute ask_kernel(const IpAddress& origin, const IpAddress& client, const Ingress& ingress, bool is_local);

  Netlink routing_{NETLINK_ROUTE};
  LruMap<std::tuple<unsigned, std::optional<HardwareAddress>, IpAddress, IpAddress>, Known> known_{4096};
};

}  // namespace translucent::agent
