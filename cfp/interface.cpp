#include "cfp/interface.h"

#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>

#include <cstring>

#include "common/config/config_text.h"
#include "common/descriptor.h"
#include "common/netlink/kernel_routes.h"

namespace translucent::cfp {
namespace {

Netlink& routing() {
  static Netlink netlink{NETLINK_ROUTE};
  return netlink;
}

}  // namespace

Interface Interface::named(const std::string& name) {
  static const Descriptor any_socket{::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)};
  const int socket = any_socket.get();
  ifreq request{};
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  if (ioctl(socket, SIOCGIFINDEX, &request) < 0) return {};

  Interface found{.index = static_cast<unsigned>(request.ifr_ifindex), .name = name};
  found.is_running = ioctl(socket, SIOCGIFFLAGS, &request) == 0 && (request.ifr_flags & IFF_RUNNING) != 0;
  if (ioctl(socket, SIOCGIFHWADDR, &request) == 0 && request.ifr_hwaddr.sa_family == ARPHRD_ETHER) {
    std::memcpy(found.hardware.emplace().data(), request.ifr_hwaddr.sa_data, sizeof(HardwareAddress));
  }
  return found;
}

bool Interface::forwards_ipv6() const {
  const auto setting = read_small_file(fmt::format("/proc/sys/net/ipv6/conf/{}/forwarding", name));
  return setting && *setting != "0\n";
}

std::vector<IpAddress> Interface::addresses() const {
  std::vector<IpAddress> own;
  for (const KernelAddress& held : list_addresses(routing())) {
    if (held.interface == index && !held.is_tentative && !held.is_temporary) own.push_back(held.address);
  }
  return own;
}

bool Interface::leads_straight_to(const IpAddress& host) const {
  const auto route = find_route(routing(), host, index);
  return route && route->is_on_link;
}

std::optional<IpAddress> Interface::source_toward(const IpAddress& neighbour) const {
  const SocketAddress destination{{neighbour, 1}};
  const Descriptor probe{socket(destination.family(), SOCK_DGRAM | SOCK_CLOEXEC, 0)};
  sockaddr_storage storage{};
  auto& source = reinterpret_cast<sockaddr&>(storage);
  socklen_t size = sizeof storage;
  const bool has_route = setsockopt(probe.get(), SOL_SOCKET, SO_BINDTOIFINDEX, &index, sizeof index) == 0 &&
                         connect(probe.get(), destination.get(), destination.size()) == 0 &&
                         getsockname(probe.get(), &source, &size) == 0;
  return has_route ? std::optional{Endpoint::from(source).address} : std::nullopt;
}

}  // namespace translucent::cfp
