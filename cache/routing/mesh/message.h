// What a member of a mesh tells the others. docs/reference/mesh.md lays it out.
#pragma once

#include <string>
#include <vector>

#include "common/address.h"
#include "common/bytes.h"
#include "common/wire/keyring.h"

namespace translucent::cache {

struct MeshMessage {
  static constexpr std::size_t max_members = 32;

  /// A host, or with a leading dot a domain, for which the sender offers to be the one cache.
  struct Offer {
    std::string site;
    /// The operator has chosen it. Otherwise the sender has just come to hold the site's objects.
    bool is_preferred = false;

    auto operator<=>(const Offer&) const = default;
  };

  enum class Refusal { malformed, wrong_key };

  /// Where the sender takes these messages. It is also its name in the mesh.
  Endpoint sender;
  std::uint16_t http_port = 0;
  std::uint64_t sequence = 0;
  bool is_default = false;
  bool is_leaving = false;
  /// The other members that it hears.
  std::vector<Endpoint> members;
  std::vector<Offer> offers;
  bool is_by_object = false;
  /// The sender has only heard of the receiver, and has not got it in --mesh.
  bool is_to_hearsay = false;
  /// As `MeshSettings::tag` gives it.
  std::uint32_t tag = 0;

  static Result<MeshMessage, Refusal> parse(Bytes datagram, const Keyring& keyring);
  /// In as many datagrams as the offers take, with rising sequence numbers.
  std::vector<std::vector<std::uint8_t>> encode(const Keyring& keyring) const;

  bool operator==(const MeshMessage&) const = default;
};

}  // namespace translucent::cache
