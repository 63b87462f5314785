#include "icp/encode.h"

namespace translucent::icp {
namespace {

void write_url(ByteWriter& out, std::string_view url) {
  out.bytes(as_bytes(url));
  out.number(std::uint8_t{0});
}

template <class Value>
void write_extension(ByteWriter& out, ExtensionType type, const Value& value) {
  out.number(static_cast<std::uint8_t>(type));
  out.number(std::uint8_t{sizeof value});
  if constexpr (std::integral<Value>) {
    out.number(value);
  } else {
    out.bytes(value);
  }
}

std::array<std::uint8_t, 23> bytes_of(const Onward& onward) {
  std::array<std::uint8_t, 23> bytes{};
  ByteWriter out{bytes};
  out.number(static_cast<std::uint8_t>(onward.way));
  out.bytes(onward.cache);
  out.number(onward.icp_port);
  out.bytes(onward.router);
  return bytes;
}

std::array<std::uint8_t, 26> bytes_of(const Identity& identity) {
  std::array<std::uint8_t, 26> bytes{};
  ByteWriter out{bytes};
  out.number(identity.instance);
  out.number(identity.mesh_tag);
  out.number(identity.http_port);
  out.bytes(identity.other_address);
  return bytes;
}

auto bytes_of(const Member& member) {
  std::array<std::uint8_t, member_item_size - 2> bytes{};
  ByteWriter out{bytes};
  out.number(member.id);
  out.number(member.weight);
  out.number(member.http_port);
  out.number(member.icp_port);
  out.number<std::uint8_t>((member.is_draining ? 1 : 0) | (member.is_down ? 2 : 0));
  out.bytes(member.ipv4);
  out.bytes(member.ipv6);
  return bytes;
}

void write_extensions(ByteWriter& out, const Extensions& all) {
  if (all.ipv6_next_hop) write_extension(out, ExtensionType::ipv6_next_hop, *all.ipv6_next_hop);
  if (all.icp_port) write_extension(out, ExtensionType::icp_port, *all.icp_port);
  if (all.http_port) write_extension(out, ExtensionType::http_port, *all.http_port);
  if (all.lifetime) write_extension(out, ExtensionType::lifetime, all.lifetime->count());
  if (all.load) write_extension(out, ExtensionType::load, *all.load);
  if (all.trace) out.bytes(std::array<std::uint8_t, 2>{static_cast<std::uint8_t>(ExtensionType::trace), 0});
  if (all.onward) write_extension(out, ExtensionType::onward, bytes_of(*all.onward));
  if (all.key_lack) write_extension(out, ExtensionType::key_lack, all.key_lack->cache);
  if (all.identity) write_extension(out, ExtensionType::identity, bytes_of(*all.identity));
  out.bytes(as_bytes(all.members));
  if (all.list_version) write_extension(out, ExtensionType::list_version, *all.list_version);
  if (all.signature) write_extension(out, ExtensionType::signature, *all.signature);
}

void write_payload(ByteWriter& out, const Query& message) {
  out.bytes(message.requester);
  write_url(out, message.url);
}

void write_payload(ByteWriter& out, const NextHop& message) {
  out.bytes(message.address);
  write_url(out, message.url);
  write_extensions(out, message.extensions);
}

void write_payload(ByteWriter& out, const NoInterceptQuery& message) {
  out.bytes(message.requester);
  write_url(out, message.url);
  write_extensions(out, message.extensions);
}

void write_payload(ByteWriter& out, const Reply& message) {
  assert(is_reply(message.opcode));
  write_url(out, message.url);
  write_extensions(out, message.extensions);
}

void write_payload(ByteWriter& out, const HitObject& message) {
  write_url(out, message.url);
  out.number(static_cast<std::uint16_t>(message.object.size()));
  out.bytes(as_bytes(message.object));
}

std::size_t size_of(const Message& message) {
  ByteWriter counter{{}};
  std::visit([&](const auto& layout) { write_payload(counter, layout); }, message);
  return header_size + counter.size();
}

}  // namespace

std::string encode_members(std::span<const Member> members) {
  assert(members.size() <= max_members);
  std::vector<std::uint8_t> items(members.size() * member_item_size);
  ByteWriter out{items};
  for (const Member& member : members) write_extension(out, ExtensionType::member, bytes_of(member));
  return std::string{as_text(items)};
}

std::optional<MutableBytes> encode(const Message& message, MutableBytes buffer) {
  const std::size_t size = size_of(message);
  if (size > buffer.size() || size > max_message_size) return std::nullopt;
  if (url_of(message).find('\0') != std::string_view::npos) return std::nullopt;

  const Header& header = header_of(message);
  ByteWriter out{buffer};
  out.number(static_cast<std::uint8_t>(opcode_of(message)));
  out.number(version);
  out.number(static_cast<std::uint16_t>(size));
  out.number(header.request_number);
  out.number(header.options);
  out.number(header.option_data);
  out.bytes(header.sender);
  std::visit([&](const auto& layout) { write_payload(out, layout); }, message);
  return buffer.first(size);
}

std::optional<std::vector<std::uint8_t>> encode(const Message& message) {
  std::vector<std::uint8_t> datagram(std::min(size_of(message), max_message_size));
  if (!encode(message, datagram)) return std::nullopt;
  return datagram;
}

}  // namespace translucent::icp
