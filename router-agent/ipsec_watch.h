#pragma once

#include "common/clock.h"
#include "common/netlink/netlink.h"
#include "router-agent/ipsec_policy.h"

namespace translucent::agent {

/// Follows the kernel's IPsec policies. A kernel without IPsec has none.
class IpsecWatch {
 public:
  IpsecWatch();

  /// Readable when they may have changed. Negative while `update` would not look.
  int descriptor() const { return is_outdated_ ? -1 : notifications_.descriptor(); }
  /// Returns when it is next due.
  Instant update(Instant now);
  /// Has the next `update` read them, whatever it knows.
  void read_anew();

  const std::vector<IpsecPolicy>& policies() const { return policies_; }

 private:
  Netlink notifications_;
  Netlink questions_{NETLINK_XFRM};
  std::vector<IpsecPolicy> policies_;
  bool is_outdated_ = true;
  Instant next_reading_;
};

}  // namespace translucent::agent
