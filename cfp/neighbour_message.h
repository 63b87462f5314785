// ARP (RFC 826) and IPv6 neighbour discovery (RFC 4861), as far as a member has to speak them.
#pragma once

#include <span>

#include "common/bytes.h"
#include "common/net/interfaces.h"

namespace translucent::cfp {

/// With 0.0.0.0 as `sender` it is a probe, and with `target` an announcement (RFC 5227).
std::vector<std::uint8_t> arp_request(const HardwareAddress& own, const IpAddress& sender, const IpAddress& target);

// The kernel adds the checksum of these two.
std::vector<std::uint8_t> neighbour_solicitation(const HardwareAddress& own, const IpAddress& target);
/// An unsolicited one. A host that hears `is_router` as false removes its routes through `target`.
std::vector<std::uint8_t> neighbour_advertisement(const HardwareAddress& own, const IpAddress& target, bool is_router);

/// The group that hears solicitations for `target`.
IpAddress solicited_node_group(const IpAddress& target);

/// A neighbour's word that it has an address.
struct Claim {
  IpAddress address;
  HardwareAddress hardware{};

  static std::optional<Claim> from_arp(Bytes packet);
  static std::optional<Claim> from_advertisement(Bytes icmp);

  bool operator==(const Claim&) const = default;
};

/// A host that answers for the cluster address.
struct Owner {
  HardwareAddress hardware{};
  /// A member is known by a claim to its own address from the same hardware.
  std::optional<IpAddress> member;

  bool operator==(const Owner&) const = default;
};

std::optional<Owner> find_owner(std::span<const Claim> claims, const IpAddress& cluster,
                                std::span<const IpAddress> members);

}  // namespace translucent::cfp
