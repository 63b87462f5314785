#include "router-agent/router_addresses.h"

#include <algorithm>

namespace translucent::agent {

IpAddress RouterAddresses::facing(unsigned interface_index, Instant now) {
  if (now >= stale_at_) {
    addresses_ = interface_addresses();
    std::erase_if(addresses_, [](const auto& own) { return !own.address.is_v4() || own.address.is_loopback(); });
    stale_at_ = now + 10s;
  }
  const auto own = std::ranges::find(addresses_, interface_index, &InterfaceAddress::interface_index);
  if (own != addresses_.end()) return own->address;
  return addresses_.empty() ? IpAddress{} : addresses_.front().address;
}

}  // namespace translucent::agent
