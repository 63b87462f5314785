#pragma once

#include "cfp/config.h"

namespace translucent::cfp {

/// How the cluster address is given to the kernel.
struct AddressForm {
  unsigned prefix_length = 0;
  bool adds_route = false;

  /// The form that changes no route of the host, and so no source address either. `own_subnets` are those of the
  /// interface's other addresses. Only where nothing else leads to the cluster's subnet does it bring a route.
  static AddressForm of(const ClusterAddress& cluster, std::span<const Prefix> own_subnets, bool has_route);

  bool operator==(const AddressForm&) const = default;
};

}  // namespace translucent::cfp
