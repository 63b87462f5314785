#pragma once

#include <chrono>

#include "cfp/address_form.h"
#include "common/netlink/kernel_routes.h"

namespace translucent::cfp {

/// The cluster address on this host. It is only ever added with a lifetime, so the kernel removes it if the daemon dies
/// or hangs.
class LeasedAddress {
 public:
  /// Removes what an earlier run has left. Throws without the privilege, or if the host has the address for far longer
  /// than `lease`.
  LeasedAddress(const ClusterAddress& address, unsigned interface, std::chrono::seconds lease);
  ~LeasedAddress();

  /// Adds it or renews it.
  Result<> hold(unsigned interface, std::chrono::seconds lease);
  void release();
  /// Whether a change to the host's own addresses has removed it, or made it the one that the host sends from. `hold`
  /// mends that.
  bool is_displaced(std::chrono::seconds lease);

 private:
  AddressForm choose_form(unsigned interface);
  std::vector<KernelAddress> addresses_on(unsigned interface);
  /// Returns 0 or an errno.
  int remove_from(unsigned interface);
  NetlinkRequest request(std::uint16_t type, std::uint16_t flags, unsigned interface) const;

  ClusterAddress address_;
  Netlink routing_{NETLINK_ROUTE};
  AddressForm form_;
  unsigned held_on_ = 0;
};

}  // namespace translucent::cfp
