#include "common/wire/ip_packet.h"

#include <netinet/in.h>

namespace translucent {
namespace {

constexpr std::size_t ip_header_size = 20;
constexpr std::size_t ipv6_header_size = 40;
constexpr std::uint8_t hop_limit = 64;
constexpr std::size_t ip_checksum_offset = 10;
constexpr std::size_t udp_header_size = 8;
constexpr std::size_t udp_checksum_offset = 6;

std::uint32_t sum_of_words(Bytes bytes) {
  std::uint32_t sum = 0;
  ByteReader reader{bytes};
  while (reader.rest().size() >= 2) sum += reader.number<std::uint16_t>();
  if (!reader.rest().empty()) sum += static_cast<std::uint32_t>(reader.number<std::uint8_t>()) << 8;
  return sum;
}

std::uint16_t checksum(std::uint32_t sum) {
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
  return static_cast<std::uint16_t>(~sum);
}

std::uint16_t udp_checksum(const IpAddress& source, const IpAddress& destination, Bytes udp) {
  const auto sum_of = [](const IpAddress& address) {
    return sum_of_words(Bytes{address.v6()}.last(address.is_v4() ? 4 : 16));
  };
  return checksum(sum_of(source) + sum_of(destination) + IPPROTO_UDP + static_cast<std::uint32_t>(udp.size()) +
                  sum_of_words(udp));
}

std::optional<IpPacket> parse_ipv6(Bytes packet) {
  if (packet.size() < ipv6_header_size) return std::nullopt;
  ByteReader reader{packet};
  reader.take(4);  // Version, traffic class and flow label.
  const std::size_t size = reader.number<std::uint16_t>();
  const auto protocol = reader.number<std::uint8_t>();
  reader.take(1);  // Hop limit.
  const IpPacket parsed{.source = IpAddress{reader.array<16>()},
                        .destination = IpAddress{reader.array<16>()},
                        .protocol = protocol,
                        .is_fragment = protocol == IPPROTO_FRAGMENT,
                        .payload = reader.take(std::min(size, packet.size() - ipv6_header_size))};
  // An IPv4-mapped address has no place on the wire, and would pass for the IPv4 one.
  return parsed.source.is_v4() || parsed.destination.is_v4() ? std::nullopt : std::optional{parsed};
}

void write_ipv4_header(MutableBytes packet, const IpAddress& source, const IpAddress& destination) {
  ByteWriter out{packet};
  out.number(std::uint16_t{0x4500});  // Version 4, no options.
  out.number(static_cast<std::uint16_t>(packet.size()));
  out.number(std::uint32_t{0});  // The kernel picks the identification.
  out.number(hop_limit);
  out.number(std::uint8_t{IPPROTO_UDP});
  out.number(std::uint16_t{0});
  out.bytes(source.v4());
  out.bytes(destination.v4());
  ByteWriter{packet.subspan(ip_checksum_offset)}.number(internet_checksum(packet.first(ip_header_size)));
}

void write_ipv6_header(MutableBytes packet, const IpAddress& source, const IpAddress& destination) {
  ByteWriter out{packet};
  out.number(std::uint32_t{6} << 28);
  out.number(static_cast<std::uint16_t>(packet.size() - ipv6_header_size));
  out.number(std::uint8_t{IPPROTO_UDP});
  out.number(hop_limit);
  out.bytes(source.v6());
  out.bytes(destination.v6());
}

}  // namespace

std::uint16_t internet_checksum(Bytes bytes) {
  return checksum(sum_of_words(bytes));
}

std::optional<IpPacket> parse_ipv4(Bytes packet) {
  if (packet.size() < ip_header_size) return std::nullopt;
  ByteReader reader{packet};
  const auto version_and_length = reader.number<std::uint8_t>();
  reader.take(1);  // Type of service.
  const std::size_t size = std::min<std::size_t>(reader.number<std::uint16_t>(), packet.size());
  reader.take(2);  // Identification.
  const bool is_fragment = (reader.number<std::uint16_t>() & 0x3fff) != 0;
  reader.take(1);  // Time to live.
  const auto protocol = reader.number<std::uint8_t>();
  reader.take(2);  // The kernel has verified the header's checksum.

  const std::size_t header_size = std::size_t{4} * (version_and_length & 0x0f);
  if (version_and_length >> 4 != 4 || header_size < ip_header_size || header_size > size) return std::nullopt;
  return IpPacket{.source = IpAddress{reader.array<4>()},
                  .destination = IpAddress{reader.array<4>()},
                  .protocol = protocol,
                  .is_fragment = is_fragment,
                  .payload = packet.subspan(header_size, size - header_size)};
}

std::optional<IpPacket> parse_ip(Bytes packet) {
  return !packet.empty() && packet[0] >> 4 == 6 ? parse_ipv6(packet) : parse_ipv4(packet);
}

std::optional<Datagram> parse_udp(const IpPacket& packet) {
  if (packet.protocol != IPPROTO_UDP || packet.is_fragment) return std::nullopt;
  if (packet.payload.size() < udp_header_size) return std::nullopt;
  ByteReader reader{packet.payload};
  const Datagram datagram{.source = {packet.source, reader.number<std::uint16_t>()},
                          .destination = {packet.destination, reader.number<std::uint16_t>()},
                          .payload = packet.payload.subspan(udp_header_size)};
  if (reader.number<std::uint16_t>() != packet.payload.size()) return std::nullopt;
  return datagram;
}

bool has_right_udp_checksum(const IpPacket& packet) {
  const bool has_none = ByteReader{packet.payload.subspan(udp_checksum_offset)}.number<std::uint16_t>() == 0;
  return has_none ? packet.source.is_v4() : udp_checksum(packet.source, packet.destination, packet.payload) == 0;
}

void write_udp_headers(MutableBytes packet, const Endpoint& source, const Endpoint& destination) {
  assert(source.address.is_v4() == destination.address.is_v4());
  (source.address.is_v4() ? write_ipv4_header : write_ipv6_header)(packet, source.address, destination.address);
  const MutableBytes udp = packet.subspan(udp_overhead_to(destination.address) - udp_header_size);
  ByteWriter out{udp};
  out.number(source.port);
  out.number(destination.port);
  out.number(static_cast<std::uint16_t>(udp.size()));
  out.number(std::uint16_t{0});

  // Zero would mean "no checksum", so it is sent as its other form.
  const std::uint16_t sum = udp_checksum(source.address, destination.address, udp);
  ByteWriter{udp.subspan(udp_checksum_offset)}.number(sum == 0 ? std::uint16_t{0xffff} : sum);
}

}  // namespace translucent
