#include "common/wire/cfp_ping.h"

namespace translucent::cfp {
namespace {

enum Flag : std::uint8_t { signed_flag = 1, answer_flag = 2, hears_flag = 4, resigned_flag = 8, preempts_flag = 16 };

constexpr std::size_t reserved_size = 3;

Stamp read_stamp(ByteReader& reader) {
  return {reader.number<std::uint64_t>(), reader.number<std::uint64_t>()};
}

}  // namespace

std::optional<Ping> Ping::parse(Bytes payload) {
  ByteReader reader{payload};
  if (payload.size() != size || reader.number<std::uint32_t>() != magic) return std::nullopt;

  Ping ping;
  const auto flags = reader.number<std::uint8_t>();
  ping.is_signed = (flags & signed_flag) != 0;
  ping.is_answer = (flags & answer_flag) != 0;
  ping.hears_you = (flags & hears_flag) != 0;
  ping.member_status.is_resigned = (flags & resigned_flag) != 0;
  ping.member_status.preempts = (flags & preempts_flag) != 0;
  ping.member_status.state = State{reader.number<std::uint8_t>()};
  ping.member_status.health = Health{reader.number<std::uint8_t>()};
  ping.member_status.rank = reader.number<std::uint8_t>();
  ping.followers = reader.number<std::uint8_t>();
  reader.take(reserved_size);
  ping.shared_settings = {reader.number<std::uint32_t>(), std::chrono::milliseconds{reader.number<std::uint32_t>()},
                          std::chrono::milliseconds{reader.number<std::uint32_t>()}};
  ping.stamp = read_stamp(reader);
  ping.echo = read_stamp(reader);
  for (IpAddress* address : {&ping.cluster, &ping.from, &ping.to}) *address = IpAddress{reader.array<16>()};
  if (const IpAddress holder{reader.array<16>()}; !holder.is_unspecified()) ping.member_status.holder = holder;

  const bool is_known = ping.member_status.state <= State::stopped && ping.member_status.health <= Health::no_link;
  return is_known ? std::optional{ping} : std::nullopt;
}

std::array<std::uint8_t, Ping::size> Ping::encode(const std::optional<Keyring>& keyring) const {
  const auto flag = [](bool is_set, Flag value) { return is_set ? value : 0; };
  std::array<std::uint8_t, size> payload{};
  ByteWriter out{payload};
  out.number(magic);
  out.number<std::uint8_t>(flag(keyring.has_value(), signed_flag) | flag(is_answer, answer_flag) |
                           flag(hears_you, hears_flag) | flag(member_status.is_resigned, resigned_flag) |
                           flag(member_status.preempts, preempts_flag));
  out.number(static_cast<std::uint8_t>(member_status.state));
  out.number(static_cast<std::uint8_t>(member_status.health));
  out.number(member_status.rank);
  out.number(followers);
  out.bytes(std::array<std::uint8_t, reserved_size>{});
  out.number(shared_settings.list_digest);
  for (const auto timer : {shared_settings.poll_interval, shared_settings.ping_timeout})
    out.number<std::uint32_t>(timer.count());
  for (const auto number : {stamp.run, stamp.sequence, echo.run, echo.sequence}) out.number(number);
  for (const IpAddress& address : {cluster, from, to}) out.bytes(address.v6());
  out.bytes(member_status.holder ? member_status.holder->v6() : IpAddress::V6{});
  assert(out.size() + Keyring::signature_size == size);
  if (keyring) keyring->sign(payload);
  return payload;
}

Result<Ping, PingResult> authenticate(const Echo& echo, const IpAddress& cluster, const IpAddress& self,
                                      const std::optional<Keyring>& keyring) {
  const auto ping = Ping::parse(echo.payload);
  if (!ping) return PingResult::malformed;
  if (ping->cluster != cluster) return PingResult::other_cluster;
  if (echo.hop_limit != link_hop_limit) return PingResult::routed;
  // The signature covers both, so a ping is of no use between any other two members, or sent back.
  if (ping->from != echo.source || ping->to != self) return PingResult::misaddressed;
  if (keyring && !ping->is_signed) return PingResult::unsigned_ping;
  if (keyring && !keyring->verifies(echo.payload)) return PingResult::wrong_key;
  return *ping;
}

std::string_view name_of(State state) {
  constexpr std::array names{"starting", "backup", "holder", "stopped"};
  return names.at(static_cast<std::size_t>(state));
}

std::string_view name_of(Health health) {
  constexpr std::array names{"good", "unknown", "cache_down", "no_witness", "no_link"};
  return names.at(static_cast<std::size_t>(health));
}

std::string_view name_of(PingResult reception) {
  constexpr std::array names{"accepted", "malformed", "other_cluster", "routed",   "misaddressed",
                             "unsigned", "wrong_key", "stranger",      "unproven", "replayed"};
  return names.at(static_cast<std::size_t>(reception));
}

}  // namespace translucent::cfp
