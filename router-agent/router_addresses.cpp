#include "router-agent/router_addresses.h"

#include <algorithm>

namespace translucent::agent {

void RouterAddresses::refresh(Instant now) {
  if (now < stale_at_) return;
  addresses_ = interface_addresses();
  std::erase_if(addresses_, [](const auto& own) { return own.address.is_loopback(); });
  std::stable_partition(addresses_.begin(), addresses_.end(), [](const auto& own) { return own.address.is_v4(); });
  stale_at_ = now + 10s;
}

IpAddress RouterAddresses::address_on(unsigned interface_index, Instant now) {
  refresh(now);
  auto own = std::ranges::find(addresses_, interface_index, &InterfaceAddress::interface_index);
  if (own == addresses_.end() || !own->address.is_v4()) own = addresses_.begin();
  return own != addresses_.end() && own->address.is_v4() ? own->address : IpAddress{};
}

bool RouterAddresses::has(const IpAddress& address, Instant now) {
  refresh(now);
  return std::ranges::count(addresses_, address, &InterfaceAddress::address) > 0;
}

}  // namespace translucent::agent
