#pragma once

#include <chrono>
#include <functional>
#include <memory>

#include "cfp/config.h"

struct mnl_socket;
struct nlmsghdr;

namespace translucent::cfp {

/// The cluster address on this host. It is only ever added with a lifetime, so the kernel removes it if the daemon dies
/// or hangs.
class LeasedAddress {
 public:
  /// Removes what an earlier run has left. Throws without the privilege, or if the host has the address for far longer
  /// than `lease`.
  LeasedAddress(const ClusterAddress& address, unsigned interface, std::chrono::seconds lease);
  ~LeasedAddress();

  /// Adds it or renews it. `self` is this member's own address there.
  Result<> hold(unsigned interface, std::chrono::seconds lease, const IpAddress& self);
  void release();

 private:
  using Buffer = std::array<std::uint32_t, 64>;

  nlmsghdr& request(Buffer& buffer, std::uint16_t type, unsigned interface) const;
  /// 0, or an errno. `visit` sees each message of a dump.
  int send(nlmsghdr& request, const std::function<void(const nlmsghdr&)>& visit = {});
  int remove_from(unsigned interface);
  bool is_set_for_over(std::chrono::seconds time);

  ClusterAddress address_;
  std::unique_ptr<mnl_socket, int (*)(mnl_socket*)> netlink_;
  std::uint32_t sequence_ = 0;
  unsigned held_on_ = 0;
};

}  // namespace translucent::cfp
