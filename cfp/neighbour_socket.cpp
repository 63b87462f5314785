#include "cfp/neighbour_socket.h"

#include <linux/if_packet.h>
#include <net/ethernet.h>
#include <netinet/icmp6.h>

#include <bit>

#include "cfp/raw_socket.h"
#include "common/wire/cfp_ping.h"

namespace translucent::cfp {
namespace {

int send_to(const Descriptor& socket, Bytes packet, const auto& destination) {
  const auto* address = reinterpret_cast<const sockaddr*>(&destination);
  return sendto(socket.get(), packet.data(), packet.size(), 0, address, sizeof destination) < 0 ? errno : 0;
}

void let_in(const Descriptor& socket, std::optional<int> type) {
  icmp6_filter filter{};
  ICMP6_FILTER_SETBLOCKALL(&filter);
  if (type) ICMP6_FILTER_SETPASS(*type, &filter);
  set_option(socket, IPPROTO_ICMPV6, ICMP6_FILTER, filter);
}

sockaddr_ll everyone_on(const Interface& interface) {
  return {.sll_family = AF_PACKET,
          .sll_protocol = htons(ETHERTYPE_ARP),
          .sll_ifindex = static_cast<int>(interface.index),
          .sll_halen = sizeof(HardwareAddress),
          .sll_addr = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};
}

}  // namespace

NeighbourSocket::NeighbourSocket(bool is_v4)
    : is_v4_{is_v4},
      socket_{is_v4 ? open_raw_socket(AF_PACKET, SOCK_DGRAM, 0) : open_raw_socket(AF_INET6, SOCK_RAW, IPPROTO_ICMPV6)} {
  if (is_v4) return;
  let_in(socket_, std::nullopt);
  set_option(socket_, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, int{link_hop_limit});
  set_option(socket_, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0);
  set_option(socket_, IPPROTO_IPV6, IPV6_RECVHOPLIMIT, 1);
}

int NeighbourSocket::announce(const Interface& interface, const IpAddress& address) const {
  if (!interface.hardware) return 0;
  if (is_v4_) return broadcast(interface, arp_request(*interface.hardware, address, address));
  return multicast(interface, neighbour_advertisement(*interface.hardware, address, interface.forwards_ipv6()),
                   *IpAddress::parse("ff02::1"));
}

int NeighbourSocket::ask(const Interface& interface, const IpAddress& target, const IpAddress& sender) const {
  if (!interface.hardware) return 0;
  if (is_v4_) return broadcast(interface, arp_request(*interface.hardware, sender, target));
  return multicast(interface, neighbour_solicitation(*interface.hardware, target), solicited_node_group(target));
}

int NeighbourSocket::broadcast(const Interface& interface, Bytes arp) const {
  return send_to(socket_, arp, everyone_on(interface));
}

int NeighbourSocket::multicast(const Interface& interface, Bytes icmp, const IpAddress& group) const {
  return send_to(socket_, icmp, sockaddr_in6{AF_INET6, 0, 0, std::bit_cast<in6_addr>(group.v6()), interface.index});
}

void NeighbourSocket::listen_on(const Interface& interface) const {
  if (is_v4_) {
    const sockaddr_ll link = everyone_on(interface);
    checked(bind(descriptor(), reinterpret_cast<const sockaddr*>(&link), sizeof link), "listen for ARP");
  } else {
    set_option(socket_, SOL_SOCKET, SO_BINDTOIFINDEX, interface.index);
    let_in(socket_, ND_NEIGHBOR_ADVERT);
  }
}

std::optional<Claim> NeighbourSocket::receive() const {
  std::array<std::uint8_t, 256> packet{};
  iovec content{packet.data(), packet.size()};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr message{nullptr, 0, &content, 1, control.data(), control.size()};
  const ssize_t size = recvmsg(descriptor(), &message, 0);
  if (size < 0) return std::nullopt;
  if (is_v4_) return Claim::from_arp(Bytes{packet}.first(size));

  int hop_limit = 0;
  if (const cmsghdr* first = CMSG_FIRSTHDR(&message)) std::memcpy(&hop_limit, CMSG_DATA(first), sizeof hop_limit);
  return hop_limit == link_hop_limit ? Claim::from_advertisement(Bytes{packet}.first(size)) : std::nullopt;
}

}  // namespace translucent::cfp
