// IPv4 (RFC 791), IPv6 (RFC 8200) and UDP (RFC 768) headers.
#pragma once

#include <optional>

#include "common/address.h"
#include "common/bytes.h"

namespace translucent {

inline constexpr std::size_t udp_packet_overhead = 28;
inline constexpr std::size_t udp6_packet_overhead = 48;

inline std::size_t udp_overhead_to(const IpAddress& destination) {
  return destination.is_v4() ? udp_packet_overhead : udp6_packet_overhead;
}

struct IpPacket {
  IpAddress source;
  IpAddress destination;
  std::uint8_t protocol = 0;
  bool is_fragment = false;
  Bytes payload;  ///< Short if the packet was cut off, as captures do.
};

struct Datagram {
  Endpoint source;
  Endpoint destination;
  Bytes payload;
};

/// RFC 1071. Over bytes that include a right checksum, it is zero.
std::uint16_t internet_checksum(Bytes bytes);

std::optional<IpPacket> parse_ipv4(Bytes packet);
/// Either version. IPv6 extension headers are not skipped: `protocol` names the first.
std::optional<IpPacket> parse_ip(Bytes packet);

/// Nothing unless `packet` holds one whole datagram. It does not look at the checksum.
std::optional<Datagram> parse_udp(const IpPacket& packet);

/// For a packet that `parse_udp` accepts. Over IPv4, a datagram sent without a checksum passes.
bool has_right_udp_checksum(const IpPacket& packet);

/// Fills the first `udp_overhead_to` bytes of `packet` with the headers for the payload that follows them.
void write_udp_headers(MutableBytes packet, const Endpoint& source, const Endpoint& destination);

}  // namespace translucent
