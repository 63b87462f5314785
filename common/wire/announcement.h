// What a cache tells a router about itself: a RIPv2 response (RFC 2453) with HMAC-SHA256 (RFC 4822), whose routes are
// the origin ranges that it serves and whose metric is its load. docs/reference/announcements.md lays it out.
#pragma once

#include <vector>

#include "common/address.h"
#include "common/bytes.h"
#include "common/wire/keyring.h"

namespace translucent {

/// Not RIP's own, or real routers would install the ranges as routes.
inline constexpr std::uint16_t default_announce_port = 5200;
inline constexpr std::uint16_t rip_port = 520;

struct Announcement {
  static constexpr unsigned withdrawn = 16;
  static constexpr std::size_t max_other_addresses = 8;

  struct Offer {
    Endpoint cache;  ///< Its ICP endpoint.
    Prefix range;
    unsigned metric = 0;

    bool operator==(const Offer&) const = default;
  };

  enum class Refusal { malformed, not_a_response, not_signed, wrong_key };

  std::uint32_t sequence = 0;
  std::vector<Offer> offers;
  /// From which the cache's own queries may come too.
  std::vector<IpAddress> other_addresses;

  /// `source` stands in for a cache that the message does not name.
  static Result<Announcement, Refusal> parse(Bytes datagram, const IpAddress& source, const Keyring& keyring);
  /// For showing a message, whoever signed it.
  static Result<Announcement, Refusal> parse_unverified(Bytes datagram, const IpAddress& source);
  /// As many datagrams as it takes. All offers have to be of one cache.
  std::vector<std::vector<std::uint8_t>> encode(const Keyring& keyring) const;

  bool operator==(const Announcement&) const = default;
};

}  // namespace translucent
