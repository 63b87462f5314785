#include "common/ip_packet.h"

#include <netinet/in.h>

namespace translucent {
namespace {

constexpr std::size_t ip_header_size = 20;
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
  return checksum(sum_of_words(source.v4()) + sum_of_words(destination.v4()) + IPPROTO_UDP +
                  static_cast<std::uint32_t>(udp.size()) + sum_of_words(udp));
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
  return has_none || udp_checksum(packet.source, packet.destination, packet.payload) == 0;
}

void write_udp_headers(MutableBytes packet, const Endpoint& source, const Endpoint& destination) {
  const MutableBytes udp = packet.subspan(ip_header_size);
  ByteWriter out{packet};
  out.number(std::uint16_t{0x4500});  // Version 4, no options.
  out.number(static_cast<std::uint16_t>(packet.size()));
  out.number(std::uint32_t{0});  // The kernel picks the identification.
  out.number(std::uint8_t{64});  // Time to live.
  out.number(std::uint8_t{IPPROTO_UDP});
  out.number(std::uint16_t{0});
  out.bytes(source.address.v4());
  out.bytes(destination.address.v4());
  out.number(source.port);
  out.number(destination.port);
  out.number(static_cast<std::uint16_t>(udp.size()));
  out.number(std::uint16_t{0});

  ByteWriter{packet.subspan(ip_checksum_offset)}.number(internet_checksum(packet.first(ip_header_size)));
  // Zero would mean "no checksum", so it is sent as its other form.
  const std::uint16_t sum = udp_checksum(source.address, destination.address, udp);
  ByteWriter{udp.subspan(udp_checksum_offset)}.number(sum == 0 ? std::uint16_t{0xffff} : sum);
}

}  // namespace translucent
