#include "common/netlink/kernel_routes.h"

#include <linux/rtnetlink.h>
#include <net/if_arp.h>

namespace translucent {

std::optional<KernelRoute> find_route(Netlink& routing, const IpAddress& destination, unsigned interface,
                                      const std::optional<IpAddress>& source) {
  // Without this flag, IPv4 takes a destination for a neighbour where the interface has no route to it.
  const rtmsg header{.rtm_family = family_of(destination), .rtm_flags = destination.is_v4() ? RTM_F_FIB_MATCH : 0U};
  NetlinkRequest request{RTM_GETROUTE, 0, native_bytes(header)};
  request.add(RTA_DST, destination).add(RTA_OIF, interface);
  if (source && !source->is_v4()) request.add(RTA_SRC, *source);

  std::optional<KernelRoute> route;
  routing.ask(request, [&](const nlmsghdr& message) {
    const NetlinkReply<rtmsg> reply{message};
    const auto is_absent = [&](std::uint16_t type) { return reply.attribute(type).empty(); };
    route = {reply.header().rtm_type == RTN_LOCAL, reply.value(RTA_OIF).value_or(0),
             is_absent(RTA_GATEWAY) && is_absent(RTA_VIA) && is_absent(RTA_MULTIPATH), reply.address(RTA_GATEWAY)};
  });
  // Given a source, IPv6 takes the interface only as a preference.
  if (!route || destination.is_v4() || interface == 0 || route->interface == interface) return route;
  return find_link(routing, route->interface).value_or(KernelLink{}).master == interface ? route : std::nullopt;
}

std::optional<HardwareAddress> find_neighbour(Netlink& routing, const IpAddress& address, unsigned interface) {
  const ndmsg header{.ndm_family = family_of(address), .ndm_ifindex = static_cast<int>(interface)};
  std::optional<HardwareAddress> hardware;
  routing.ask(
      NetlinkRequest{RTM_GETNEIGH, 0, native_bytes(header)}.add(NDA_DST, address),
      [&](const nlmsghdr& message) { hardware = NetlinkReply<ndmsg>{message}.value<HardwareAddress>(NDA_LLADDR); });
  return hardware;
}

std::optional<KernelLink> find_link(Netlink& routing, unsigned interface) {
  const ifinfomsg header{.ifi_index = static_cast<int>(interface)};
  std::optional<KernelLink> link;
  routing.ask({RTM_GETLINK, 0, native_bytes(header)}, [&](const nlmsghdr& message) {
    const NetlinkReply<ifinfomsg> reply{message};
    link = {reply.header().ifi_type == ARPHRD_ETHER, reply.value(IFLA_MASTER).value_or(0)};
  });
  return link;
}

std::vector<KernelAddress> list_addresses(Netlink& routing) {
  std::vector<KernelAddress> addresses;
  routing.ask({RTM_GETADDR, NLM_F_DUMP, native_bytes(ifaddrmsg{})}, [&](const nlmsghdr& message) {
    const NetlinkReply<ifaddrmsg> reply{message};
    const ifaddrmsg& header = reply.header();
    // Where there are both, the second is the far end of a point-to-point link.
    const auto address = reply.address(reply.address(IFA_LOCAL) ? IFA_LOCAL : IFA_ADDRESS);
    if (!address) return;
    const auto lifetimes = reply.value<ifa_cacheinfo>(IFA_CACHEINFO).value_or(ifa_cacheinfo{.ifa_valid = UINT32_MAX});
    addresses.push_back({header.ifa_index, *address, header.ifa_prefixlen, (header.ifa_flags & IFA_F_TENTATIVE) != 0,
                         !address->is_v4() && (header.ifa_flags & IFA_F_TEMPORARY) != 0,
                         address->is_v4() && (header.ifa_flags & IFA_F_SECONDARY) != 0,
                         std::chrono::seconds{lifetimes.ifa_valid}});
  });
  return addresses;
}

}  // namespace translucent
