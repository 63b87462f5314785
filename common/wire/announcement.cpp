#include "common/wire/announcement.h"

#include <bit>

#include "icp/message.h"

namespace translucent {
namespace {

using Refusal = Announcement::Refusal;

constexpr std::uint8_t response_command = 2;
constexpr std::uint8_t rip_version = 2;
constexpr std::uint16_t cryptographic = 3;
constexpr std::uint32_t trailer_mark = 0xffff0001;

constexpr std::size_t header_size = 4;
constexpr std::size_t entry_size = 20;
constexpr std::size_t trailer_size = 4 + Keyring::signature_size;
/// With the header, the authentication entry and the trailer, that stays within RIP's 512 bytes.
constexpr std::size_t max_entries = 22;

/// The first field of an entry. RIP skips families that it does not know, which leaves room for what it lacks.
enum Family : std::uint16_t {
  ipv4_range = 2,
  cache_address = 0x5401,
  ipv6_range = 0x5402,
  other_address = 0x5403,
  authentication = 0xffff,
};

/// An entry that makes no sense is skipped (RFC 2453 section 3.9.2).
void read_entry(ByteReader entry, Endpoint& cache, Announcement& into) {
  const auto family = entry.number<std::uint16_t>();
  const auto tag = entry.number<std::uint16_t>();
  const auto offer = [&](const Endpoint& from, const IpAddress& base, unsigned length, unsigned metric) {
    if (from.address.is_routed() && metric >= 1 && metric <= Announcement::withdrawn) {
      into.offers.push_back({from, Prefix::around(base, length), metric});
    }
  };

  if (family == ipv4_range) {
    const IpAddress base{entry.array<4>()};
    const auto mask = entry.number<std::uint32_t>();
    const IpAddress next_hop{entry.array<4>()};
    const Endpoint from{next_hop.is_unspecified() ? cache.address : next_hop, tag != 0 ? tag : cache.port};
    if (std::countl_one(mask) == std::popcount(mask)) {
      offer(from, base, std::popcount(mask), entry.number<std::uint32_t>());
    }
    return;
  }
  const IpAddress address{entry.array<16>()};
  if (family == cache_address) cache = {address, tag != 0 ? tag : icp::default_port};
  if (family == ipv6_range && !address.is_v4() && tag >> 8 <= 128) offer(cache, address, tag >> 8, tag & 0xff);
  if (family == other_address && into.other_addresses.size() < Announcement::max_other_addresses) {
    into.other_addresses.push_back(address);
  }
}

void write_entry(ByteWriter& out, Family family, unsigned tag, const IpAddress& address) {
  out.number<std::uint16_t>(family);
  out.number<std::uint16_t>(tag);
  out.bytes(address.v6());
}

void write_offer(ByteWriter& out, const Announcement::Offer& offer) {
  const auto& [cache, range, metric] = offer;
  if (!range.base.is_v4()) return write_entry(out, ipv6_range, range.length << 8 | metric, range.base);
  out.number<std::uint16_t>(ipv4_range);
  out.number(cache.port);
  out.bytes(range.base.v4());
  out.number<std::uint32_t>(0xffff'ffff'0000'0000 >> range.length);
  out.bytes(cache.address.is_v4() ? cache.address.v4() : IpAddress::V4{});
  out.number<std::uint32_t>(metric);
}

}  // namespace

Result<Announcement, Refusal> Announcement::parse(Bytes datagram, const IpAddress& source, const Keyring& keyring) {
  auto announcement = parse_unverified(datagram, source);
  if (announcement && !keyring.verifies_with_filler(datagram)) return Refusal::wrong_key;
  return announcement;
}

Result<Announcement, Refusal> Announcement::parse_unverified(Bytes datagram, const IpAddress& source) {
  if (datagram.size() < header_size + entry_size) return Refusal::malformed;
  ByteReader reader{datagram};
  const auto command = reader.number<std::uint8_t>();
  if (reader.number<std::uint8_t>() != rip_version) return Refusal::malformed;
  if (command != response_command) return Refusal::not_a_response;
  reader.take(2);
  if (reader.number<std::uint16_t>() != authentication || reader.number<std::uint16_t>() != cryptographic) {
    return Refusal::not_signed;
  }
  const std::size_t size = reader.number<std::uint16_t>();
  reader.take(2);  // The key's id, and the signature's size. Either key may sign under any id.
  Announcement announcement{reader.number<std::uint32_t>()};
  reader.take(8);

  if (size + trailer_size != datagram.size()) return Refusal::wrong_key;  // Some other algorithm.
  if (size < header_size + entry_size || (size - header_size) % entry_size != 0) return Refusal::malformed;
  for (Endpoint cache{source, icp::default_port}; reader.rest().size() > trailer_size;) {
    read_entry(ByteReader{reader.take(entry_size)}, cache, announcement);
  }
  if (reader.number<std::uint32_t>() != trailer_mark) return Refusal::malformed;
  return announcement;
}

std::vector<std::vector<std::uint8_t>> Announcement::encode(const Keyring& keyring) const {
  assert(other_addresses.size() <= max_other_addresses);
  const std::size_t about_cache = 1 + other_addresses.size();
  std::vector<std::vector<std::uint8_t>> datagrams;
  for (std::span rest{offers}; !rest.empty();) {
    const auto part = rest.first(std::min(rest.size(), max_entries - about_cache));
    rest = rest.subspan(part.size());
    const std::size_t size = header_size + (1 + about_cache + part.size()) * entry_size;
    ByteWriter out{datagrams.emplace_back(size + trailer_size)};
    out.bytes(std::array<std::uint8_t, header_size>{response_command, rip_version});
    for (const std::uint16_t field : {std::uint16_t{authentication}, cryptographic}) out.number(field);
    out.number<std::uint16_t>(size);
    out.number<std::uint8_t>(1);  // The key's id.
    out.number<std::uint8_t>(Keyring::signature_size);
    out.number(sequence);
    out.number<std::uint64_t>(0);

    // The signature does not cover the IP header. With the address inside, a copy is of no use to another host.
    write_entry(out, cache_address, part.front().cache.port, part.front().cache.address);
    for (const IpAddress& address : other_addresses) write_entry(out, other_address, 0, address);
    for (const Offer& offer : part) write_offer(out, offer);
    out.number(trailer_mark);
    keyring.sign_with_filler(datagrams.back());
  }
  return datagrams;
}

}  // namespace translucent
