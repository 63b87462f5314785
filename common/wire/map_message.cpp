#include "common/wire/map_message.h"

#include "common/wire/endpoint_bytes.h"

namespace translucent {
namespace {

constexpr std::uint32_t magic = 0x4d415001;  // "MAP", version 1.
constexpr std::size_t fixed_size = 4 + 1 + 8 + endpoint_size + 8 + 8 + Keyring::signature_size;
constexpr std::size_t change_size = 9;

}  // namespace

Result<MapMessage, MapMessage::Refusal> MapMessage::parse(Bytes datagram, const Keyring& keyring) {
  if (datagram.size() < fixed_size || ByteReader{datagram}.number<std::uint32_t>() != magic) return Refusal::malformed;
  if (!keyring.verifies(datagram)) return Refusal::wrong_key;

  ByteReader reader{datagram.first(datagram.size() - Keyring::signature_size).subspan(sizeof magic)};
  MapMessage message{Type{reader.number<std::uint8_t>()}, reader.number<std::uint64_t>(), read_endpoint(reader),
                     reader.number<std::uint64_t>(), reader.number<std::uint64_t>()};
  while (message.type == Type::answer && reader.rest().size() >= endpoint_size) {
    message.holders.push_back(read_endpoint(reader));
  }
  while (message.type != Type::answer && reader.rest().size() >= change_size) {
    message.changes.push_back({reader.number<std::uint64_t>(), reader.number<std::uint8_t>() != 0});
  }
  const bool is_whole =
      reader.rest().empty() && message.changes.size() <= max_changes && message.holders.size() <= max_holders;
  const bool is_known = message.type >= Type::update && message.type <= Type::answer;
  if (!is_whole || !is_known || (message.type == Type::probe && message.changes.size() != 1)) return Refusal::malformed;
  return message;
}

std::vector<std::uint8_t> MapMessage::encode(const Keyring& keyring) const {
  std::vector<std::uint8_t> datagram(fixed_size + changes.size() * change_size + holders.size() * endpoint_size);
  ByteWriter out{datagram};
  out.number(magic);
  out.number(static_cast<std::uint8_t>(type));
  out.number(nonce);
  write_endpoint(out, cache);
  out.number(session);
  out.number(sequence);
  for (const auto& [key, is_held] : changes) {
    out.number(key);
    out.number<std::uint8_t>(is_held ? 1 : 0);
  }
  for (const Endpoint& holder : holders) write_endpoint(out, holder);
  keyring.sign(datagram);
  return datagram;
}

}  // namespace translucent
