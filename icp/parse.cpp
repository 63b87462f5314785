#include "icp/parse.h"

#include <functional>

namespace translucent::icp {
namespace {

using Parsed = Result<Message, Refusal>;
using Checked = Result<std::monostate, Refusal>;

/// Fills `slot` from an extension's value, which must be `size` bytes long.
template <class Value>
Checked read_once(std::optional<Value>& slot, ByteReader value, std::size_t size, auto read) {
  if (slot) return Refusal::repeated_extension;
  if (value.rest().size() != size) return Refusal::wrong_extension_size;
  slot.emplace(std::invoke(read, value));
  return {};
}

Onward read_onward(ByteReader& value) {
  return {Onward::Way{value.number<std::uint8_t>()}, value.array<16>(), value.number<std::uint16_t>(),
          value.array<4>()};
}

Identity read_identity(ByteReader& value) {
  return {value.number<std::uint32_t>(), value.number<std::uint32_t>(), value.number<std::uint16_t>(),
          value.array<16>()};
}

Checked add_member(std::string_view& members, Bytes value) {
  if (value.size() != member_item_size - 2) return Refusal::wrong_extension_size;
  const char* const item = as_text(value).data() - 2;
  const char* const start = members.empty() ? item : members.data();
  const bool follows_others = start + members.size() == item;
  if (!follows_others || members.size() == max_members * member_item_size) return Refusal::repeated_extension;
  members = {start, members.size() + member_item_size};
  return {};
}

Checked read_extension(ExtensionType type, ByteReader value, Extensions& into) {
  switch (type) {
    case ExtensionType::ipv6_next_hop: return read_once(into.ipv6_next_hop, value, 16, &ByteReader::array<16>);
    case ExtensionType::icp_port: return read_once(into.icp_port, value, 2, &ByteReader::number<std::uint16_t>);
    case ExtensionType::http_port: return read_once(into.http_port, value, 2, &ByteReader::number<std::uint16_t>);
    case ExtensionType::lifetime: return read_once(into.lifetime, value, 4, &ByteReader::number<std::uint32_t>);
    case ExtensionType::load: return read_once(into.load, value, 1, &ByteReader::number<std::uint8_t>);
    case ExtensionType::trace:
      if (!value.rest().empty()) return Refusal::wrong_extension_size;
      return std::exchange(into.trace, true) ? Refusal::repeated_extension : Checked{};
    case ExtensionType::onward: return read_once(into.onward, value, 23, read_onward);
    case ExtensionType::key_lack:
      return read_once(into.key_lack, value, 16, [](ByteReader& in) { return KeyLack{in.array<16>()}; });
    case ExtensionType::identity: return read_once(into.identity, value, 26, read_identity);
    case ExtensionType::member: return add_member(into.members, value.rest());
    case ExtensionType::list_version: return read_once(into.list_version, value, 4, &ByteReader::number<std::uint32_t>);
    case ExtensionType::signature: return read_once(into.signature, value, 32, &ByteReader::array<32>);
  }
  return {};  // A type from a later release.
}

/// Completes `message` with the extensions in the rest of `reader`.
Parsed with_extensions(auto message, ByteReader reader) {
  while (!reader.rest().empty()) {
    if (message.extensions.signature) return Refusal::bytes_after_signature;
    if (reader.rest().size() < 2) return Refusal::truncated_extension;
    const ExtensionType type{reader.number<std::uint8_t>()};
    const auto size = reader.number<std::uint8_t>();
    if (reader.rest().size() < size) return Refusal::truncated_extension;
    const auto read = read_extension(type, ByteReader{reader.take(size)}, message.extensions);
    if (!read) return read.error();
  }
  return Message{message};
}

Parsed with_object(HitObject message, ByteReader reader) {
  if (reader.rest().size() < 2) return Refusal::wrong_object_size;
  const auto size = reader.number<std::uint16_t>();
  if (reader.rest().size() != size) return Refusal::wrong_object_size;
  message.object = as_text(reader.rest());
  return Message{message};
}

Parsed parse_payload(Opcode opcode, const Header& header, ByteReader reader) {
  const bool has_address = opcode == Opcode::query || opcode == Opcode::next_hop || opcode == Opcode::no_intercept;
  if (opcode == Opcode::invalid) return Refusal::invalid_opcode;
  if (!has_address && !is_reply(opcode) && opcode != Opcode::hit_object) return Refusal::unknown_opcode;
  if (has_address && reader.rest().size() < sizeof(Ipv4)) return Refusal::missing_address;
  const Ipv4 address = has_address ? reader.array<4>() : Ipv4{};

  const auto url_size = as_text(reader.rest()).find('\0');
  if (url_size == std::string_view::npos) return Refusal::unterminated_url;
  // ERR may have no URL to echo: that can be what was wrong with the query.
  if (url_size == 0 && opcode != Opcode::error) return Refusal::empty_url;
  const auto url = as_text(reader.take(url_size + 1).first(url_size));

  switch (opcode) {
    case Opcode::query:
      if (!reader.rest().empty()) return Refusal::bytes_after_query;
      return Message{Query{header, address, url}};
    case Opcode::next_hop: return with_extensions(NextHop{header, address, url}, reader);
    case Opcode::no_intercept: return with_extensions(NoInterceptQuery{header, address, url}, reader);
    case Opcode::hit_object: return with_object(HitObject{header, url}, reader);
    default: return with_extensions(Reply{opcode, header, url}, reader);
  }
}

}  // namespace

Result<Message, Refusal> parse(Bytes datagram) {
  if (datagram.size() < header_size) return Refusal::shorter_than_header;
  if (datagram.size() > max_message_size) return Refusal::longer_than_limit;

  ByteReader reader{datagram};
  const Opcode opcode{reader.number<std::uint8_t>()};
  if (reader.number<std::uint8_t>() != version) return Refusal::wrong_version;
  if (reader.number<std::uint16_t>() != datagram.size()) return Refusal::wrong_length;
  const Header header{.request_number = reader.number<std::uint32_t>(),
                      .options = reader.number<std::uint32_t>(),
                      .option_data = reader.number<std::uint32_t>(),
                      .sender = reader.array<4>()};
  return parse_payload(opcode, header, reader);
}

std::vector<Member> parse_members(const Extensions& extensions) {
  std::vector<Member> members;
  for (ByteReader items{as_bytes(extensions.members)}; items.rest().size() >= member_item_size;) {
    items.take(2);
    Member member{items.number<std::uint32_t>(), items.number<std::uint16_t>(), items.number<std::uint16_t>(),
                  items.number<std::uint16_t>()};
    const auto flags = items.number<std::uint8_t>();
    member.is_draining = (flags & 1) != 0;
    member.is_down = (flags & 2) != 0;
    member.ipv4 = items.array<4>();
    member.ipv6 = items.array<16>();
    members.push_back(member);
  }
  return members;
}

std::string_view name_of(Refusal refusal) {
  switch (refusal) {
    case Refusal::shorter_than_header: return "shorter_than_header";
    case Refusal::longer_than_limit: return "longer_than_limit";
    case Refusal::wrong_version: return "wrong_version";
    case Refusal::wrong_length: return "wrong_length";
    case Refusal::invalid_opcode: return "invalid_opcode";
    case Refusal::unknown_opcode: return "unknown_opcode";
    case Refusal::missing_address: return "missing_address";
    case Refusal::unterminated_url: return "unterminated_url";
    case Refusal::empty_url: return "empty_url";
    case Refusal::bytes_after_query: return "bytes_after_query";
    case Refusal::wrong_object_size: return "wrong_object_size";
    case Refusal::truncated_extension: return "truncated_extension";
    case Refusal::wrong_extension_size: return "wrong_extension_size";
    case Refusal::repeated_extension: return "repeated_extension";
    case Refusal::bytes_after_signature: return "bytes_after_signature";
  }
  return "unknown";
}

}  // namespace translucent::icp
