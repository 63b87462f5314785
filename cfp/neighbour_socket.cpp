#include "cfp/announcer.h"

#include <linux/if_packet.h>
#include <net/ethernet.h>
#include <net/if_arp.h>
#include <netinet/icmp6.h>

#include <bit>

#include "cfp/echo_socket.h"
#include "common/error.h"

namespace translucent::cfp {
namespace {

int send_to(const Descriptor& socket, Bytes packet, const auto& destination) {
  const auto* address = reinterpret_cast<const sockaddr*>(&destination);
  return sendto(socket.get(), packet.data(), packet.size(), 0, address, sizeof destination) < 0 ? errno : 0;
}

int send_arp(const Descriptor& socket, const IpAddress& cluster, unsigned interface, const HardwareAddress& hardware) {
  std::array<std::uint8_t, 28> packet{};
  ByteWriter out{packet};
  out.number(std::uint16_t{ARPHRD_ETHER});
  out.number(std::uint16_t{ETHERTYPE_IP});
  out.number(std::uint8_t{sizeof hardware});
  out.number(std::uint8_t{sizeof(IpAddress::V4)});
  out.number(std::uint16_t{ARPOP_REQUEST});
  out.bytes(hardware);
  out.bytes(cluster.v4());
  out.bytes(HardwareAddress{});
  out.bytes(cluster.v4());
  const sockaddr_ll everyone{.sll_family = AF_PACKET,
                             .sll_protocol = htons(ETHERTYPE_ARP),
                             .sll_ifindex = static_cast<int>(interface),
                             .sll_halen = sizeof hardware,
                             .sll_addr = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};
  return send_to(socket, packet, everyone);
}

int send_advertisement(const Descriptor& socket, const IpAddress& cluster, unsigned interface,
                       const HardwareAddress& hardware) {
  constexpr std::uint32_t override_flag = 0x20000000;
  std::array<std::uint8_t, 32> packet{};
  ByteWriter out{packet};
  out.number(std::uint32_t{ND_NEIGHBOR_ADVERT} << 24);  // The kernel adds the checksum.
  out.number(override_flag);
  out.bytes(cluster.v6());
  out.number(std::uint8_t{ND_OPT_TARGET_LINKADDR});
  out.number(std::uint8_t{1});  // In units of 8 bytes.
  out.bytes(hardware);
  const auto all_nodes = std::bit_cast<in6_addr>(IpAddress::parse("ff02::1")->v6());
  return send_to(socket, packet, sockaddr_in6{AF_INET6, 0, 0, all_nodes, interface});
}

}  // namespace

Announcer::Announcer(const IpAddress& cluster)
    : cluster_{cluster},
      socket_{cluster.is_v4() ? open_raw_socket(AF_PACKET, SOCK_DGRAM, 0)
                              : open_raw_socket(AF_INET6, SOCK_RAW, IPPROTO_ICMPV6)} {
  if (cluster.is_v4()) return;
  const auto set = [this](int level, int option, const auto& value) {
    checked(setsockopt(socket_.get(), level, option, &value, sizeof value), "set up the announcing socket");
  };
  icmp6_filter nothing{};
  ICMP6_FILTER_SETBLOCKALL(&nothing);
  set(IPPROTO_ICMPV6, ICMP6_FILTER, nothing);
  set(IPPROTO_IPV6, IPV6_MULTICAST_HOPS, int{link_hop_limit});
  set(IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0);
}

int Announcer::announce(const Interface& interface) const {
  if (!interface.hardware) return 0;  // Its neighbours keep no hardware addresses.
  return (cluster_.is_v4() ? send_arp : send_advertisement)(socket_, cluster_, interface.index, *interface.hardware);
}

}  // namespace translucent::cfp
