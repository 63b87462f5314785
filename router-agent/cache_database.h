#pragma once

#include <unordered_set>

#include "router-agent/cache_entry.h"

namespace translucent::agent {

/// The caches beside this router, indexed by their own addresses and by the origins that they serve. It never changes.
///
/// Nested ranges are flattened into intervals that do not overlap, and a table of about as many slots says where among
/// those to look. So a look-up touches two or three places in memory, however many ranges there are.
class CacheDatabase {
 public:
  using Index = std::uint32_t;

  /// The caches that have the longest prefix for some origins.
  struct Group {
    std::vector<Index> caches;
    /// That of the next shorter prefix. It comes earlier in `groups`.
    Index wider = 0;
    bool is_for_v4 = false;

    auto operator<=>(const Group&) const = default;
  };

  explicit CacheDatabase(std::vector<Cache> caches = {});

  const std::vector<Cache>& caches() const { return caches_; }
  bool contains(const IpAddress& address) const {
    return addresses_.contains(address) || any_contains(member_ranges_, address);
  }

  /// The first has no caches, and is that of origins which no range covers.
  const std::vector<Group>& groups() const { return groups_; }
  Index group_of(const IpAddress& origin) const;

 private:
  /// An address from its first bit on, in either family.
  using Position = unsigned __int128;

  class Intervals {
   public:
    /// Positions must not fall.
    void begin(Position start, Index group);
    void build_slots();
    Index find(Position position) const;

   private:
    struct Interval {
      Position start;
      Index group;
    };

    std::size_t slot_of(Position position) const;

    std::vector<Interval> intervals_{{0, 0}};
    Position base_ = 0;
    unsigned shift_ = 0;
    std::vector<Index> first_in_slot_;
  };

  static Position position_of(const IpAddress& address);
  Intervals flatten(bool is_v4);

  std::vector<Cache> caches_;
  std::unordered_set<IpAddress> addresses_;
  std::vector<Prefix> member_ranges_;
  std::vector<Group> groups_{1};
  Intervals v4_;
  Intervals v6_;
};

}  // namespace translucent::agent
