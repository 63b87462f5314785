// ICP version 2 (RFC 2186) and the two opcodes of "translucent caching", as values.
//
// There is one struct for each payload layout. A message does not own its URL: it points into the datagram that it was
// parsed from, or into the string that it was built from. docs/reference/protocol.md has the wire format.
#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string_view>
#include <variant>

namespace translucent::icp {

inline constexpr std::uint16_t default_port = 3130;
inline constexpr std::uint8_t version = 2;
inline constexpr std::size_t header_size = 20;
inline constexpr std::size_t max_message_size = 16'384;

enum class Opcode : std::uint8_t {
  invalid = 0,
  query = 1,
  hit = 2,
  miss = 3,
  error = 4,
  source_echo = 10,
  dumb_echo = 11,
  next_hop = 12,
  no_intercept = 13,
  miss_no_fetch = 21,
  denied = 22,
  hit_object = 23,
};

/// Bits of `Header::options` (RFC 2186 section 3).
inline constexpr std::uint32_t option_hit_object = 0x8000'0000;
inline constexpr std::uint32_t option_source_round_trip = 0x4000'0000;
/// In opcode 12: the router has also sent the query on to the cache that it names.
inline constexpr std::uint32_t option_forwarded = 0x0000'0001;
/// In opcode 1: the sender is no cache, even if it has a cache's address.
inline constexpr std::uint32_t option_from_client = 0x0000'0002;
/// In opcode 1: it asks for no next hop, but for the members of the mesh whose tag is in place of the requester.
inline constexpr std::uint32_t option_members = 0x0000'0004;

/// An opcode 13 for this URL asks a cache only how it is.
inline constexpr std::string_view probe_url = "http://probe.invalid/";
/// An opcode 1 for this URL, with `option_members`, asks a router for the members of its sender's mesh.
inline constexpr std::string_view members_url = "http://members.invalid/";
/// So many fit one datagram that needs no fragments.
inline constexpr std::size_t max_members = 32;
/// With its type and length.
inline constexpr std::size_t member_item_size = 33;
/// A cache's load runs from 1, idle, to this.
inline constexpr std::uint8_t max_load = 15;

using Ipv4 = std::array<std::uint8_t, 4>;
using Ipv6 = std::array<std::uint8_t, 16>;
using Signature = std::array<std::uint8_t, 32>;

/// The header fields that a message's type and size do not imply.
struct Header {
  std::uint32_t request_number = 0;
  std::uint32_t options = 0;
  std::uint32_t option_data = 0;  ///< The hop count, in opcodes 1, 12 and 13.
  Ipv4 sender{};

  bool operator==(const Header&) const = default;
};

enum class ExtensionType : std::uint8_t {
  ipv6_next_hop = 1,
  icp_port = 2,
  http_port = 3,
  lifetime = 4,
  signature = 5,
  load = 6,
  trace = 7,
  onward = 8,
  key_lack = 9,
  identity = 10,
  member = 11,
  list_version = 12,
};

/// Where a cache would send a miss.
struct Onward {
  enum class Way : std::uint8_t {
    discovered,  ///< To the cache that `router` has named.
    configured,  ///< To a parent, or a member of its mesh.
    discovery_off,
    hop_limit,
    no_cache_ahead,
    unresolved,  ///< It cannot resolve the origin's name.
  };

  Way way = Way::no_cache_ahead;
  Ipv6 cache{};                ///< IPv4 is in its mapped form.
  std::uint16_t icp_port = 0;  ///< 0 if it has none.
  Ipv4 router{};

  bool operator==(const Onward&) const = default;
};

/// Why a cache does not send an https miss where it would send an http one.
struct KeyLack {
  /// The cache that does not have its peer key. All zero if it has none itself.
  Ipv6 cache{};

  bool operator==(const KeyLack&) const = default;
};

/// What a cache says of itself to a probe. The probe asks for it with one that is all zero, so the reply is no longer.
struct Identity {
  /// Random for each run, and the same at all of the cache's addresses.
  std::uint32_t instance = 0;
  /// Caches with the same tag may form a mesh. 0 if this one takes no members from a router.
  std::uint32_t mesh_tag = 0;
  std::uint16_t http_port = 0;
  /// One that it has in the other family, on the interface that was asked. All zero if there is none.
  Ipv6 other_address{};
  bool operator==(const Identity&) const = default;
};

/// One cache of a mesh. A message has `max_members` at most.
struct Member {
  /// Objects are placed by it. It is the same in both families, and after a restart.
  std::uint32_t id = 0;
  std::uint16_t weight = 1;
  std::uint16_t http_port = 0;
  std::uint16_t icp_port = 0;  ///< 0 if it is not known.
  /// It owns nothing, and is still asked for what it has.
  bool is_draining = false;
  /// Each is all zero if it has none.
  Ipv4 ipv4{};
  Ipv6 ipv6{};
  /// It is listed, and answers no probes. A purge has to know of it.
  bool is_down = false;
  bool operator==(const Member&) const = default;
};

/// The type-length-value items that may follow a URL.
struct Extensions {
  std::optional<Ipv6> ipv6_next_hop;
  std::optional<std::uint16_t> icp_port;
  std::optional<std::uint16_t> http_port;
  std::optional<std::chrono::duration<std::uint32_t>> lifetime;
  std::optional<Signature> signature;  ///< Always the last bytes of a message; it covers all before them.
  std::optional<std::uint8_t> load;
  bool trace = false;  ///< Asks for `onward` in the reply.
  std::optional<Onward> onward;
  std::optional<KeyLack> key_lack;
  std::optional<Identity> identity;
  /// The items of all members, which stand together. Like a URL, they are not owned: see `encode_members` and
  /// `parse_members`.
  std::string_view members;
  /// It changes whenever a router's members do.
  std::optional<std::uint32_t> list_version;

  bool operator==(const Extensions&) const = default;
};

/// Opcode 1. It has no extensions, because Squid answers ERR to any byte after the URL.
struct Query {
  Header header;
  Ipv4 requester{};
  std::string_view url;

  bool operator==(const Query&) const = default;
};

/// Opcode 12: a router's "try this cache".
struct NextHop {
  Header header;
  Ipv4 address{};
  std::string_view url;
  Extensions extensions;

  static NextHop replying_to(const Query& query, Ipv4 router, Ipv4 cache);

  bool means_no_cache_ahead() const { return address == Ipv4{} && !extensions.ipv6_next_hop; }
  bool operator==(const NextHop&) const = default;
};

/// Opcode 13: a query that routers let through.
struct NoInterceptQuery {
  Header header;
  Ipv4 requester{};
  std::string_view url;
  Extensions extensions;

  bool operator==(const NoInterceptQuery&) const = default;
};

/// Every opcode whose payload is just a URL: HIT, MISS, ERR, MISS_NOFETCH, DENIED, SECHO and DECHO.
struct Reply {
  Opcode opcode = Opcode::miss;
  Header header;
  std::string_view url;
  Extensions extensions;

  bool operator==(const Reply&) const = default;
};

/// Opcode 23: a hit that carries the object.
struct HitObject {
  Header header;
  std::string_view url;
  std::string_view object;

  bool operator==(const HitObject&) const = default;
};

using Message = std::variant<Query, NextHop, NoInterceptQuery, Reply, HitObject>;

Opcode opcode_of(const Message& message);
const Header& header_of(const Message& message);
std::string_view url_of(const Message& message);

/// The RFC's name without its prefix, such as "MISS_NOFETCH".
std::string_view name_of(Opcode opcode);

/// Whether `Reply` is the layout of this opcode.
bool is_reply(Opcode opcode);

}  // namespace translucent::icp
