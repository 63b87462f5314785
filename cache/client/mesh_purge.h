// A purge on its way to the other members of a mesh. It is sealed as a URL in a datagram is, which both proves a key
// and hides the path. docs/reference/mesh.md lays it out.
#pragma once

#include <set>

#include "cache/upstream/forwarder.h"

namespace translucent::cache {

struct PurgeOrder {
  enum class Kind {
    url,  ///< Or a digest.
    pattern,
  };
  /// Clocks may differ by so much, and a recording works for no longer.
  static constexpr Duration lifetime = 5min;

  Kind kind = Kind::url;
  std::string text;

  std::string seal(const PeerKeys& keys, WallTime now) const;
  static std::optional<PurgeOrder> open(std::string_view sealed, std::span<const PeerKeys> keys, WallTime now);
  bool operator==(const PurgeOrder&) const = default;
};

/// Either opens an order. The first seals, which is the peer key if there is one, since routers do not have that. Empty
/// if this cache has neither.
std::vector<PeerKeys> purge_keys(const RoutingSettings& settings);

struct Purged {
  /// Of URLs that were stored.
  std::size_t count = 0;
  /// What a purged name stood for. Its object may have another owner.
  std::set<std::string> digests;
  /// The first, whose detail is a clause. The purge has still done all that it could.
  std::optional<Problem> failure;

  void add(Purged more);
};

/// Has every other member carry `order` out. The failure names those that have not.
Task<Purged> purge_other_members(UpstreamClient& upstream, PurgeOrder order, std::optional<http::Url> url);

}  // namespace translucent::cache
