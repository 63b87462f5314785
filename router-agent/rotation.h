// Which cache to name for a query.
#pragma once

#include <atomic>
#include <memory>

#include "router-agent/cache_database.h"
#include "router-agent/membership.h"

namespace translucent::agent {

enum class Policy { round_robin, hash, least_load };

std::string_view name_of(Policy policy);

/// The caches that may be named at one moment, and their shares. Threads share it, and a change makes a new one.
class Rotation {
 public:
  using Index = CacheDatabase::Index;

  /// What is known of a cache beyond its entry.
  struct CacheHealth {
    bool is_usable = true;
    unsigned load = 1;
    /// It outlives the rotation.
    std::shared_ptr<std::atomic<std::uint64_t>> answers = std::make_shared<std::atomic<std::uint64_t>>();
  };

  /// The usable caches of a group.
  struct Pool {
    std::vector<Index> caches;
    /// Running totals. Empty if all shares are equal.
    std::vector<std::uint64_t> share_ends;
    std::uint64_t stride = 1;
  };

  /// `healths` and `membership` have an entry for each cache. Without `membership`, there are no members.
  Rotation(std::shared_ptr<const CacheDatabase> database, std::vector<CacheHealth> healths, Policy policy,
           std::shared_ptr<const Membership> membership = nullptr);
  /// With every cache alive and idle.
  explicit Rotation(const std::vector<Cache>& caches, Policy policy = Policy::round_robin);

  const CacheDatabase& database() const { return *database_; }
  Policy policy() const { return policy_; }
  const Pool& pool(Index group) const { return pools_[group]; }
  /// The group itself, or the nearest wider one with a usable cache, or else 0.
  Index fallback_group(Index group) const { return fallback_groups_[group]; }

  /// One that has `address`, or whose own queries come from it. Null if there is none.
  const Cache* usable_cache_on(const IpAddress& address) const;

  /// The address by which to name it to `client`: one in the client's family, if the cache is known to have one.
  const IpAddress& address_for(const Cache& cache, const IpAddress& client) const;

  /// The members with that tag among the caches that are named for `origin`.
  std::vector<icp::Member> mesh_for(const IpAddress& origin, std::uint32_t mesh_tag) const;
  /// The different meshes of two members or more, up to `limit`.
  std::vector<std::vector<icp::Member>> meshes(std::size_t limit) const;
  std::uint32_t list_version() const { return membership_->version(); }

  void count_answer(const Cache& named, std::uint64_t times = 1) const { *healths_[index_of(named)].answers += times; }

 private:
  friend class Selector;

  Index index_of(const Cache& cache) const { return &cache - database_->caches().data(); }
  Pool pool_for(const CacheDatabase::Group& group) const;
  Index in_turn(const Pool& pool, std::uint32_t turn) const;
  Index by_rendezvous(const Pool& pool, std::uint16_t bucket) const;

  std::shared_ptr<const CacheDatabase> database_;
  std::vector<CacheHealth> healths_;
  std::shared_ptr<const Membership> membership_;
  Policy policy_;
  std::uint64_t id_;
  std::vector<std::uint64_t> seeds_;    ///< For each cache.
  std::vector<Pool> pools_;             ///< For each group.
  std::vector<Index> fallback_groups_;  ///< For each group.
};

/// What one thread remembers from one query to the next.
class Selector {
 public:
  /// Null if there is no cache to name.
  const Cache* select(const Rotation& rotation, const IpAddress& origin, std::string_view url);
  /// `Rotation::mesh_for`, as `icp::Extensions::members`. It is valid until the next call.
  std::string_view list_members(const Rotation& rotation, const IpAddress& origin, std::uint32_t mesh_tag);

 private:
  struct Winner {
    Rotation::Index group = 0;
    Rotation::Index cache = 0;
  };

  std::uint64_t rotation_id_ = 0;
  std::vector<std::uint32_t> turns_;
  /// Rendezvous hashing takes a step for each cache, so its results are kept.
  std::vector<Winner> winners_;
  std::string members_;
};

}  // namespace translucent::agent
