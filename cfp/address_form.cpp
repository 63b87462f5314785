#include "cfp/address_form.h"

namespace translucent::cfp {

AddressForm AddressForm::of(const ClusterAddress& cluster, std::span<const Prefix> own_subnets, bool has_route) {
  const auto& [address, length] = cluster;
  const auto around =
      std::ranges::find_if(own_subnets, [&](const Prefix& own) { return own.contains(cluster.address); });
  if (around == own_subnets.end() && !has_route) return {length, true};
  if (!address.is_v4() || length == 32) return {length, false};
  // IPv4 makes it a secondary address only if the lengths are equal. With any other, it would be a subnet's first.
  const bool is_secondary = std::ranges::count(own_subnets, Prefix::around(address, length)) > 0;
  return {is_secondary ? length : 32, false};
}

}  // namespace translucent::cfp
