// Which running caches lie behind the database's entries, and so who the members of a hub's meshes are.
//
// An entry is not a cache. A dual-stack cache may have two entries, and a cluster has one for several caches. So the
// agent probes every address that an entry leads to: its own, those in `members=`, and those that the caches claim to
// have in the other family. Addresses that answer with the same instance are one member. One that falls silent stays
// a member that is down, for as long as its entry lasts, because a purge has to know whom it has missed.
#pragma once

#include <span>

#include "router-agent/probe_table.h"

namespace translucent::agent {

/// What membership depends on, of an entry that is listed or announced.
struct Listing {
  Endpoint icp;
  std::span<const IpAddress> members;
  std::span<const Prefix> member_ranges;
  std::span<const IpAddress> announced_addresses;
  unsigned weight = 1;
  bool is_draining = false;
};

struct MeshMember {
  icp::Member wire;
  std::uint32_t mesh_tag = 0;
  std::uint32_t instance = 0;
};

/// It never changes.
class Membership {
 public:
  using Index = std::uint32_t;

  /// Of one entry's `members=`: a whole mesh, in both families.
  static constexpr std::size_t max_probed_members = 2 * icp::max_members;

  /// What lies behind one listing.
  struct Entry {
    /// Addresses that its caches have claimed, and have answered at.
    std::vector<IpAddress> proven_addresses;
    /// Where the cache that answers at the entry's address also answers, in the other family.
    std::optional<IpAddress> twin;
    std::vector<Index> members;
  };

  /// `salt` stands for all else that a list of members depends on.
  Membership(std::span<const Listing> listings, const ProbeTable& probes, std::uint64_t salt);
  /// Of so many entries, none of which has answered a probe.
  explicit Membership(std::size_t entry_count = 0) : entries_(entry_count) {}

  const std::set<Endpoint>& endpoints_to_probe() const { return endpoints_to_probe_; }
  const Entry& entry(Index index) const { return entries_[index]; }

  /// The members with that tag behind those entries: `icp::max_members` at most, by id, with those that are down last.
  std::vector<icp::Member> mesh(std::span<const Index> entries, std::uint32_t mesh_tag) const;
  /// Every such mesh that has two members or more.
  std::vector<std::vector<icp::Member>> meshes(std::span<const Index> entries) const;

  std::uint32_t version() const { return version_; }
  /// Whether two members have the same tag.
  bool has_mesh() const { return has_mesh_; }

 private:
  std::vector<Entry> entries_;
  std::vector<MeshMember> members_;  ///< In the order of a mesh.
  std::set<Endpoint> endpoints_to_probe_;
  std::uint32_t version_ = 0;
  bool has_mesh_ = false;
};

}  // namespace translucent::agent
