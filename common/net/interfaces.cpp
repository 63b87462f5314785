#include "common/net/interfaces.h"

#include <ifaddrs.h>
#include <net/if.h>

#include <memory>

namespace translucent {

std::vector<InterfaceAddress> interface_addresses() {
  ifaddrs* first = nullptr;
  if (getifaddrs(&first) != 0) return {};
  const std::unique_ptr<ifaddrs, decltype(&freeifaddrs)> owner{first, freeifaddrs};

  std::vector<InterfaceAddress> addresses;
  for (const ifaddrs* entry = first; entry != nullptr; entry = entry->ifa_next) {
    const sockaddr* address = entry->ifa_addr;
    if (address == nullptr || (address->sa_family != AF_INET && address->sa_family != AF_INET6)) continue;
    addresses.push_back({if_nametoindex(entry->ifa_name), Endpoint::from(*address).address});
  }
  return addresses;
}

}  // namespace translucent
