#include "cfp/neighbour_message.h"

#include <net/ethernet.h>
#include <net/if_arp.h>
#include <netinet/icmp6.h>

namespace translucent::cfp {
namespace {

constexpr std::size_t arp_size = 28;
/// Ethernet, IPv4, and the lengths of their addresses.
constexpr std::array<std::uint8_t, 6> arp_start{0, ARPHRD_ETHER, ETHERTYPE_IP >> 8, ETHERTYPE_IP & 0xff, 6, 4};
constexpr std::size_t discovery_header_size = 24;
constexpr std::size_t option_unit = 8;
constexpr std::uint32_t router_flag = 0x8000'0000;
constexpr std::uint32_t override_flag = 0x2000'0000;

std::vector<std::uint8_t> discovery_message(std::uint8_t type, std::uint32_t flags, const IpAddress& target,
                                            std::uint8_t option, const HardwareAddress& own) {
  std::vector<std::uint8_t> packet(discovery_header_size + option_unit);
  ByteWriter out{packet};
  out.number(std::uint32_t{type} << 24);
  out.number(flags);
  out.bytes(target.v6());
  out.number(option);
  out.number(std::uint8_t{1});  // Its length in units.
  out.bytes(own);
  return packet;
}

}  // namespace

std::vector<std::uint8_t> arp_request(const HardwareAddress& own, const IpAddress& sender, const IpAddress& target) {
  std::vector<std::uint8_t> packet(arp_size);
  ByteWriter out{packet};
  out.bytes(arp_start);
  out.number(std::uint16_t{ARPOP_REQUEST});
  out.bytes(own);
  out.bytes(sender.v4());
  out.bytes(HardwareAddress{});
  out.bytes(target.v4());
  return packet;
}

std::vector<std::uint8_t> neighbour_solicitation(const HardwareAddress& own, const IpAddress& target) {
  return discovery_message(ND_NEIGHBOR_SOLICIT, 0, target, ND_OPT_SOURCE_LINKADDR, own);
}

std::vector<std::uint8_t> neighbour_advertisement(const HardwareAddress& own, const IpAddress& target, bool is_router) {
  return discovery_message(ND_NEIGHBOR_ADVERT, override_flag | (is_router ? router_flag : 0), target,
                           ND_OPT_TARGET_LINKADDR, own);
}

IpAddress solicited_node_group(const IpAddress& target) {
  const IpAddress::V6& bytes = target.v6();
  return IpAddress{IpAddress::V6{0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff, bytes[13], bytes[14], bytes[15]}};
}

// Requests count as well as replies, since both name their sender.
std::optional<Claim> Claim::from_arp(Bytes packet) {
  ByteReader reader{packet};
  if (packet.size() < arp_size || reader.array<6>() != arp_start) return std::nullopt;
  reader.take(2);  // The operation.
  const HardwareAddress hardware = reader.array<6>();
  return Claim{IpAddress{reader.array<4>()}, hardware};
}

std::optional<Claim> Claim::from_advertisement(Bytes icmp) {
  if (icmp.size() < discovery_header_size || icmp[0] != ND_NEIGHBOR_ADVERT || icmp[1] != 0) return std::nullopt;
  ByteReader reader{icmp.subspan(4)};
  // A proxy clears the flag, to give way to the address's owner (RFC 4861 section 7.2.8).
  if ((reader.number<std::uint32_t>() & override_flag) == 0) return std::nullopt;
  const IpAddress target{reader.array<16>()};
  while (!target.is_v4() && reader.rest().size() >= option_unit) {
    const std::size_t size = reader.rest()[1] * option_unit;
    if (size == 0 || size > reader.rest().size()) break;
    const Bytes option = reader.take(size);
    if (option[0] == ND_OPT_TARGET_LINKADDR) return Claim{target, ByteReader{option.subspan(2)}.array<6>()};
  }
  return std::nullopt;
}

std::optional<Owner> find_owner(std::span<const Claim> claims, const IpAddress& cluster,
                                std::span<const IpAddress> members) {
  std::optional<Owner> stranger;
  for (const Claim& claim : claims) {
    if (claim.address != cluster) continue;
    // A member with two interfaces on the link may answer from both, and for its own address from one.
    for (const IpAddress& member : members) {
      if (std::ranges::count(claims, Claim{member, claim.hardware}) > 0) return Owner{claim.hardware, member};
    }
    stranger = {claim.hardware};
  }
  return stranger;
}

}  // namespace translucent::cfp
