// What caches and a CRISP map server say to each other. Every message is signed. docs/reference/crisp.md lays them out.
#pragma once

#include <vector>

#include "common/address.h"
#include "common/bytes.h"
#include "common/wire/keyring.h"

namespace translucent {

inline constexpr std::uint16_t default_map_port = 3132;

/// An object has come into a cache, or left it. Its key is the XXH3 hash of its URL.
struct MapChange {
  std::uint64_t key = 0;
  bool is_held = true;

  bool operator==(const MapChange&) const = default;
};

struct MapMessage {
  /// So that a message fits IPv6's smallest MTU.
  static constexpr std::size_t max_changes = 128;
  static constexpr std::size_t max_holders = 64;
  /// In the answer to a probe that asks for no more. Caches of earlier versions refuse a longer one.
  static constexpr std::size_t default_holders = 3;

  enum class Type : std::uint8_t {
    update = 1,  ///< `changes`, which may be none. It is answered with `ack` or `reset`.
    ack,
    reset,  ///< The map knows nothing of that session: start again, as `session`, and report everything.
    leave,
    probe,  ///< Who holds the key of the one change?
    answer,
  };

  enum class Refusal { malformed, wrong_key };

  Type type = Type::update;
  /// Random, and echoed by the reply.
  std::uint64_t nonce = 0;
  /// Where the cache serves HTTP.
  Endpoint cache;
  std::uint64_t session = 0;
  /// In a probe, how many holders the answer may name.
  std::uint64_t sequence = 0;
  std::vector<MapChange> changes;
  std::vector<Endpoint> holders;

  static Result<MapMessage, Refusal> parse(Bytes datagram, const Keyring& keyring);
  std::vector<std::uint8_t> encode(const Keyring& keyring) const;

  bool operator==(const MapMessage&) const = default;
};

}  // namespace translucent
