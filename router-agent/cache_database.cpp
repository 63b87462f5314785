#include "router-agent/cache_database.h"

#include <map>
#include <numeric>

#include "common/bytes.h"

namespace translucent::agent {
namespace {

/// The caches of each range of one family. A range comes before those inside it.
std::map<Prefix, std::vector<CacheDatabase::Index>> caches_by_range(const std::vector<Cache>& caches, bool is_v4) {
  const std::vector<Prefix> everywhere = all_addresses();
  std::map<Prefix, std::vector<CacheDatabase::Index>> found;
  for (CacheDatabase::Index index = 0; index < caches.size(); ++index) {
    for (const Prefix& range : caches[index].ranges.empty() ? everywhere : caches[index].ranges) {
      if (range.base.is_v4() != is_v4) continue;
      auto& serving = found[range];
      if (serving.empty() || serving.back() != index) serving.push_back(index);
    }
  }
  return found;
}

}  // namespace

CacheDatabase::CacheDatabase(std::vector<Cache> caches)
    : caches_{std::move(caches)}, v4_{flatten(true)}, v6_{flatten(false)} {
  for (const Cache& cache : caches_) {
    addresses_.insert(cache.icp.address);
    addresses_.insert(cache.members.begin(), cache.members.end());
    std::ranges::copy(cache.member_ranges, std::back_inserter(member_ranges_));
  }
}

CacheDatabase::Index CacheDatabase::group_of(const IpAddress& origin) const {
  return (origin.is_v4() ? v4_ : v6_).find(position_of(origin));
}

CacheDatabase::Position CacheDatabase::position_of(const IpAddress& address) {
  ByteReader reader{address.v6()};
  const Position high = reader.number<std::uint64_t>();
  return (high << 64 | reader.number<std::uint64_t>()) << (address.is_v4() ? 96 : 0);
}

CacheDatabase::Intervals CacheDatabase::flatten(bool is_v4) {
  constexpr Position highest = ~Position{};
  struct Open {
    Position last;
    Index group;
  };
  Intervals intervals;
  std::vector<Open> enclosing{{highest, 0}};
  const auto close_before = [&](Position position) {
    while (enclosing.back().last < position) {
      const Position next = enclosing.back().last + 1;
      enclosing.pop_back();
      intervals.begin(next, enclosing.back().group);
    }
  };

  std::map<Group, Index> known;
  for (auto& [range, caches] : caches_by_range(caches_, is_v4)) {
    const Position start = position_of(range.base);
    close_before(start);
    const auto [entry, is_new] = known.emplace(Group{std::move(caches), enclosing.back().group, is_v4}, groups_.size());
    if (is_new) groups_.push_back(entry->first);
    enclosing.push_back({range.length == 128 ? start : start | highest >> range.length, entry->second});
    intervals.begin(start, entry->second);
  }
  close_before(highest);
  intervals.build_slots();
  return intervals;
}

void CacheDatabase::Intervals::begin(Position start, Index group) {
  if (intervals_.back().start == start) intervals_.pop_back();
  intervals_.push_back({start, group});
}

void CacheDatabase::Intervals::build_slots() {
  base_ = intervals_[std::min<std::size_t>(1, intervals_.size() - 1)].start;
  while ((intervals_.back().start - base_) >> shift_ >= 2 * intervals_.size()) ++shift_;
  first_in_slot_.assign(2 * intervals_.size() + 1, 0);
  for (const Interval& interval : intervals_) ++first_in_slot_[slot_of(interval.start) + 1];
  std::partial_sum(first_in_slot_.begin(), first_in_slot_.end(), first_in_slot_.begin());
}

std::size_t CacheDatabase::Intervals::slot_of(Position position) const {
  return position < base_ ? 0 : std::min<Position>((position - base_) >> shift_, first_in_slot_.size() - 2);
}

CacheDatabase::Index CacheDatabase::Intervals::find(Position position) const {
  const std::size_t slot = slot_of(position);
  const auto after =
      std::partition_point(intervals_.begin() + first_in_slot_[slot], intervals_.begin() + first_in_slot_[slot + 1],
                           [&](const Interval& interval) { return interval.start <= position; });
  return std::prev(after)->group;
}

}  // namespace translucent::agent
