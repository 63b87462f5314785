#include "router-agent/rotation.h"

#include <xxhash.h>

#include <cmath>
#include <numbers>
#include <numeric>

#include "common/text.h"
#include "icp/encode.h"

namespace translucent::agent {
namespace {

/// Hosts fall into this many buckets, and it is the buckets that are shared out.
constexpr std::size_t bucket_count = 1 << 16;

std::uint16_t bucket_of(std::string_view url) {
  if (const auto scheme_end = url.find("://"); scheme_end != std::string_view::npos) url.remove_prefix(scheme_end + 3);
  url = url.substr(0, std::ranges::find_if(url, [](char c) { return c == '/' || c == '?' || c == '#'; }) - url.begin());
  url.remove_prefix(url.rfind('@') + 1);
  url = url.substr(0, url.find(url.starts_with('[') ? ']' : ':'));

  std::array<char, 255> host;
  const auto size = std::min(url.find_last_not_of('.') + 1, host.size());
  std::ranges::transform(url.substr(0, size), host.begin(), [](char c) { return to_lower(c); });
  return XXH3_64bits(host.data(), size) % bucket_count;
}

}  // namespace

Rotation::Rotation(std::shared_ptr<const CacheDatabase> database, std::vector<CacheHealth> healths, Policy policy,
                   std::shared_ptr<const Membership> membership)
    : database_{std::move(database)},
      healths_{std::move(healths)},
      membership_{membership ? std::move(membership) : std::make_shared<Membership>(healths_.size())},
      policy_{policy} {
  static std::atomic<std::uint64_t> count = 0;
  id_ = ++count;
  // From the address alone, so that all routers with the same caches choose alike.
  for (const Cache& cache : database_->caches()) {
    seeds_.push_back(XXH3_64bits_withSeed(cache.icp.address.v6().data(), sizeof(IpAddress::V6), cache.icp.port));
  }
  for (const CacheDatabase::Group& group : database_->groups()) {
    const Index own = pools_.size();
    pools_.push_back(pool_for(group));
    fallback_groups_.push_back(own > 0 && pools_.back().caches.empty() ? fallback_groups_[group.wider] : own);
  }
}

Rotation::Rotation(const std::vector<Cache>& caches, Policy policy)
    : Rotation{std::make_shared<CacheDatabase>(caches), std::vector<CacheHealth>(caches.size()), policy} {}

Rotation::Pool Rotation::pool_for(const CacheDatabase::Group& group) const {
  const std::vector<Cache>& caches = database_->caches();
  Pool pool{group.caches};
  std::erase_if(pool.caches, [&](Index index) { return !healths_[index].is_usable || caches[index].is_draining; });
  // The client can surely reach an address of the family that it asks in.
  const auto is_foreign = [&](Index index) { return caches[index].icp.address.is_v4() != group.is_for_v4; };
  if (!std::ranges::all_of(pool.caches, is_foreign)) std::erase_if(pool.caches, is_foreign);
  const auto is_out_of_reach = [&](Index index) { return is_foreign(index) && !membership_->entry(index).twin; };
  if (!std::ranges::all_of(pool.caches, is_out_of_reach)) std::erase_if(pool.caches, is_out_of_reach);

  // Loads are old by the time that they are used. Naming only the least loaded cache would send it the whole herd.
  std::vector<std::uint64_t> shares;
  for (const Index index : pool.caches) {
    const unsigned spare = policy_ == Policy::least_load ? icp::max_load + 1 - healths_[index].load : 1;
    shares.push_back(std::uint64_t{caches[index].weight} * spare * spare);
  }
  if (std::ranges::adjacent_find(shares, std::not_equal_to{}) == shares.end()) return pool;

  std::partial_sum(shares.begin(), shares.end(), std::back_inserter(pool.share_ends));
  // Such a stride visits every unit of every share once in a round, and spreads each cache's turns evenly over it.
  const std::uint64_t total = pool.share_ends.back();
  pool.stride = std::llround(static_cast<double>(total) / std::numbers::phi);
  while (std::gcd(pool.stride, total) != 1) ++pool.stride;
  return pool;
}

Rotation::Index Rotation::in_turn(const Pool& pool, std::uint32_t turn) const {
  if (pool.share_ends.empty()) return pool.caches[turn % pool.caches.size()];
  const std::uint64_t unit = turn * pool.stride % pool.share_ends.back();
  return pool.caches[std::ranges::upper_bound(pool.share_ends, unit) - pool.share_ends.begin()];
}

// Each cache draws a waiting time at a rate equal to its weight, and the shortest wins. No draw depends on another
// cache.
Rotation::Index Rotation::by_rendezvous(const Pool& pool, std::uint16_t bucket) const {
  const std::array<std::uint8_t, 2> key{static_cast<std::uint8_t>(bucket >> 8), static_cast<std::uint8_t>(bucket)};
  std::pair<double, Index> best{INFINITY, 0};
  for (const Index index : pool.caches) {
    const double draw =
        static_cast<double>(XXH3_64bits_withSeed(key.data(), key.size(), seeds_[index]) >> 11 | 1) * 0x1p-53;
    best = std::min(best, {-std::log(draw) / database_->caches()[index].weight, index});
  }
  return best.second;
}

const Cache* Rotation::usable_cache_on(const IpAddress& address) const {
  const std::vector<Cache>& caches = database_->caches();
  for (Index index = 0; index < caches.size(); ++index) {
    const Cache& cache = caches[index];
    const bool is_there = cache.icp.address == address || std::ranges::count(cache.members, address) > 0 ||
                          any_contains(cache.member_ranges, address);
    if (is_there && healths_[index].is_usable && !cache.is_draining) return &cache;
  }
  return nullptr;
}

const IpAddress& Rotation::address_for(const Cache& cache, const IpAddress& client) const {
  if (cache.icp.address.is_v4() == client.is_v4()) return cache.icp.address;
  const std::optional<IpAddress>& twin = membership_->entry(index_of(cache)).twin;
  return twin ? *twin : cache.icp.address;
}

std::vector<icp::Member> Rotation::mesh_for(const IpAddress& origin, std::uint32_t mesh_tag) const {
  const Index own = database_->group_of(origin);
  // Caches that all drain are still one mesh for the clients that they have left.
  const Index group = fallback_groups_[own] != 0 ? fallback_groups_[own] : own;
  return membership_->mesh(database_->groups()[group].caches, mesh_tag);
}

std::vector<std::vector<icp::Member>> Rotation::meshes(std::size_t limit) const {
  std::vector<std::vector<icp::Member>> found;
  for (const CacheDatabase::Group& group : database_->groups()) {
    for (auto& mesh : membership_->meshes(group.caches)) {
      if (found.size() == limit) return found;
      if (std::ranges::find(found, mesh) == found.end()) found.push_back(std::move(mesh));
    }
  }
  return found;
}

std::string_view Selector::list_members(const Rotation& rotation, const IpAddress& origin, std::uint32_t mesh_tag) {
  members_ = icp::encode_members(rotation.mesh_for(origin, mesh_tag));
  return members_;
}

const Cache* Selector::select(const Rotation& rotation, const IpAddress& origin, std::string_view url) {
  if (std::exchange(rotation_id_, rotation.id_) != rotation.id_) {
    turns_.resize(rotation.pools_.size());  // Not reset, or frequent changes would favour the first cache.
    winners_.assign(rotation.policy_ == Policy::hash ? bucket_count : 0, {});
  }
  const Rotation::Index group = rotation.fallback_groups_[rotation.database().group_of(origin)];
  if (group == 0) return nullptr;
  const Rotation::Pool& pool = rotation.pools_[group];
  const std::vector<Cache>& caches = rotation.database().caches();
  if (pool.caches.size() == 1) return &caches[pool.caches.front()];
  if (rotation.policy_ != Policy::hash) return &caches[rotation.in_turn(pool, turns_[group]++)];

  const std::uint16_t bucket = bucket_of(url);
  Winner& winner = winners_[(bucket + group) % bucket_count];
  if (winner.group != group) winner = {group, rotation.by_rendezvous(pool, bucket)};
  return &caches[winner.cache];
}

std::string_view name_of(Policy policy) {
  constexpr std::array names{"round-robin", "hash", "least-load"};
  return names.at(static_cast<std::size_t>(policy));
}

}  // namespace translucent::agent
