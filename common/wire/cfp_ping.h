// The payload of the ICMP echo requests that members send each other. docs/reference/cfp-protocol.md lays it out.
#pragma once

#include <optional>

#include "common/address.h"
#include "common/bytes.h"
#include "common/clock.h"
#include "common/wire/keyring.h"

namespace translucent::cfp {

enum class State : std::uint8_t {
  starting,  ///< It listens for a holder before it may become one.
  backup,
  holder,
  stopped,
};

enum class Health : std::uint8_t {
  good,
  unknown,  ///< Its first check is under way.
  cache_down,
  no_witness,
  no_link,
};

std::string_view name_of(State state);
std::string_view name_of(Health health);

/// What a member tells all the others about itself.
struct MemberStatus {
  State state = State::starting;
  Health health = Health::unknown;
  /// Its place in its own list. Members compare these, so they agree on an order even if their lists do not.
  std::uint8_t rank = 0;
  bool is_resigned = false;
  bool preempts = true;
  /// The holder that it hears, or itself.
  std::optional<IpAddress> holder;

  bool operator==(const MemberStatus&) const = default;
};

/// The settings that should be the same on every member.
struct SharedSettings {
  std::uint32_t list_digest = 0;
  std::chrono::milliseconds poll_interval{};
  std::chrono::milliseconds ping_timeout{};

  bool operator==(const SharedSettings&) const = default;
};

/// Tells one ping from all others, ever.
struct Stamp {
  std::uint64_t run = 0;  ///< Random, and new each time that the daemon starts.
  std::uint64_t sequence = 0;

  bool operator==(const Stamp&) const = default;
};

struct Ping {
  static constexpr std::uint32_t magic = 0x43465001;  // "CFP", version 1.
  static constexpr std::size_t size = 120 + Keyring::signature_size;

  IpAddress cluster;
  IpAddress from;
  IpAddress to;
  Stamp stamp;
  /// Of the receiver's latest ping.
  Stamp echo;
  MemberStatus member_status;
  /// How many other members name the sender as their holder.
  std::uint8_t followers = 0;
  SharedSettings shared_settings;
  bool hears_you = false;
  /// It answers a ping that could not be proven fresh, and is never answered itself.
  bool is_answer = false;
  bool is_signed = false;

  /// It does not verify the signature.
  static std::optional<Ping> parse(Bytes payload);
  /// Signed if there are keys.
  std::array<std::uint8_t, size> encode(const std::optional<Keyring>& keyring) const;

  bool operator==(const Ping&) const = default;
};

/// What became of a ping.
enum class PingResult {
  accepted,
  malformed,
  other_cluster,
  routed,  ///< It comes from beyond the link.
  misaddressed,
  unsigned_ping,
  wrong_key,
  stranger,
  unproven,  ///< From a run that has not yet shown that it is alive now.
  replayed,
};

std::string_view name_of(PingResult reception);

/// An echo request as it came off the link.
struct Echo {
  IpAddress source;
  unsigned hop_limit = 0;
  Bytes payload;
};

/// Every router lowers it, so only a neighbour's packet arrives with it (RFC 5082).
inline constexpr unsigned link_hop_limit = 255;

/// The ping in `echo`, if it is authentic and meant for the member `self` of `cluster`.
Result<Ping, PingResult> authenticate(const Echo& echo, const IpAddress& cluster, const IpAddress& self,
                                      const std::optional<Keyring>& keyring);

}  // namespace translucent::cfp
