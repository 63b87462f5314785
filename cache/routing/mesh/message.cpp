#include "cache/routing/mesh/message.h"

#include "common/wire/endpoint_bytes.h"

namespace translucent::cache {
namespace {

constexpr std::uint32_t magic = 0x4d534801;  // "MSH", version 1.
/// A tag follows. Members that know of no names refuse it, as they should.
constexpr std::uint32_t tagged_magic = 0x4d534802;
constexpr std::size_t fixed_size = 4 + endpoint_size + 2 + 8 + 1 + 1 + Keyring::signature_size;
/// Within IPv6's smallest MTU.
constexpr std::size_t max_size = 1232;
constexpr std::uint8_t default_flag = 1;
constexpr std::uint8_t leaving_flag = 2;
constexpr std::uint8_t by_object_flag = 4;
constexpr std::uint8_t hearsay_flag = 8;

}  // namespace

Result<MeshMessage, MeshMessage::Refusal> MeshMessage::parse(Bytes datagram, const Keyring& keyring) {
  if (datagram.size() < fixed_size || datagram.size() > max_size) return Refusal::malformed;
  ByteReader reader{datagram.first(datagram.size() - Keyring::signature_size)};
  const auto format = reader.number<std::uint32_t>();
  const bool is_tagged = format == tagged_magic && datagram.size() >= fixed_size + sizeof tag;
  if (format != magic && !is_tagged) return Refusal::malformed;
  if (!keyring.verifies(datagram)) return Refusal::wrong_key;

  const std::uint32_t its_tag = is_tagged ? reader.number<std::uint32_t>() : 0;
  MeshMessage message{read_endpoint(reader), reader.number<std::uint16_t>(), reader.number<std::uint64_t>()};
  message.tag = its_tag;
  const auto flags = reader.number<std::uint8_t>();
  message.is_default = (flags & default_flag) != 0;
  message.is_leaving = (flags & leaving_flag) != 0;
  message.is_by_object = (flags & by_object_flag) != 0;
  message.is_to_hearsay = (flags & hearsay_flag) != 0;
  const std::size_t member_count = reader.number<std::uint8_t>();
  if (member_count > max_members || reader.rest().size() < member_count * endpoint_size) return Refusal::malformed;
  while (message.members.size() < member_count) message.members.push_back(read_endpoint(reader));

  while (reader.rest().size() >= 2) {
    const bool is_preferred = reader.number<std::uint8_t>() != 0;
    const std::size_t size = reader.number<std::uint8_t>();
    if (size == 0 || size > reader.rest().size()) return Refusal::malformed;
    message.offers.push_back({std::string{as_text(reader.take(size))}, is_preferred});
  }
  if (!reader.rest().empty()) return Refusal::malformed;
  return message;
}

std::vector<std::vector<std::uint8_t>> MeshMessage::encode(const Keyring& keyring) const {
  assert(members.size() <= max_members);
  std::vector<std::vector<std::uint8_t>> datagrams;
  for (auto offer = offers.begin(); datagrams.empty() || offer != offers.end();) {
    std::vector<std::uint8_t> datagram(max_size);
    ByteWriter out{datagram};
    out.number(tag != 0 ? tagged_magic : magic);
    if (tag != 0) out.number(tag);
    write_endpoint(out, sender);
    out.number(http_port);
    out.number<std::uint64_t>(sequence + datagrams.size());
    out.number<std::uint8_t>((is_default ? default_flag : 0) | (is_leaving ? leaving_flag : 0) |
                             (is_by_object ? by_object_flag : 0) | (is_to_hearsay ? hearsay_flag : 0));
    out.number<std::uint8_t>(members.size());
    for (const Endpoint& member : members) write_endpoint(out, member);

    for (; offer != offers.end() && out.size() + 2 + offer->site.size() + Keyring::signature_size <= max_size;
         ++offer) {
      assert(!offer->site.empty() && offer->site.size() <= UINT8_MAX);
      out.number<std::uint8_t>(offer->is_preferred ? 1 : 0);
      out.number<std::uint8_t>(offer->site.size());
      out.bytes(as_bytes(offer->site));
    }
    datagram.resize(out.size() + Keyring::signature_size);
    keyring.sign(datagram);
    datagrams.push_back(std::move(datagram));
  }
  return datagrams;
}

}  // namespace translucent::cache
