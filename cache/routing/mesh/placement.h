// Which member of a mesh owns an object, and so whom a cache asks for it. These are functions of values.
//
// For each key, every member draws a waiting time at a rate equal to its weight, and the shortest wins (weighted
// rendezvous hashing). No draw depends on another member. So caches that know the same members agree with no message,
// a change moves only the objects of the member that came or went, and the second in rank is the one that would own
// the object without the first.
#pragma once

#include <functional>
#include <vector>

#include "cache/routing/route.h"
#include "icp/message.h"

namespace translucent::cache {

using Members = std::vector<icp::Member>;

/// Its address in the preferred family, or else in the other.
Endpoint http_of(const icp::Member& member, bool prefers_v4);
bool is_at(const icp::Member& member, const Endpoint& http);
/// Whether it takes objects as its own.
inline bool is_active(const icp::Member& member) {
  return !member.is_draining && !member.is_down;
}

Members ranked(Members members, std::string_view key);

/// A mesh, as one of its members sees it for one object.
struct Placement {
  /// In rank order, with those that are not active. Empty if the object belongs to no mesh.
  Members members;
  /// So many of the first are set before the others: by --mesh-prefer, --mesh-default or a claim.
  std::size_t chosen = 0;
  /// Nothing while the mesh has yet to list this cache.
  std::optional<std::uint32_t> self;
  bool is_by_site = false;
  bool prefers_v4 = true;
  /// A router hints at a mesh, and has yet to say who is in it.
  bool is_unknown = false;

  /// Moves the active members at these HTTP endpoints to the front.
  void choose(std::span<const Endpoint> endpoints);
  /// Null if no member is active.
  const icp::Member* owner() const;
  /// Those among which a hash of the key decides, as far as they are not down. Another cache is told of these.
  Members candidates() const;
  /// To one of `members`, which then asks no other for a fetch.
  Route route_to(const icp::Member& member, PeerRequestKind kind, unsigned intercepts) const;
};

using IsUsable = std::function<bool(const Route&)>;

/// A member's routes: to the owner and those that would take its place, and then to those that may still hold a copy.
std::vector<Route> routes_within(const Placement& placement, const Miss& miss, const IsUsable& is_usable);

/// So many members may come to serve one object.
inline constexpr std::size_t max_spread = 8;

/// Another cache's routes into a mesh: to the owner, then to the next members, and last to `named`, which is the one
/// that a router has named. That may be a cluster's address, and the only one that a firewall lets through.
std::vector<Route> routes_into(const Members& members, const Route& named, const Miss& miss, const IsUsable& is_usable);

}  // namespace translucent::cache
