#include "router-agent/fast_table.h"

#include "common/error.h"

namespace translucent::agent {
namespace {

std::uint32_t number_of(const IpAddress& address) {
  return ByteReader{address.v4()}.number<std::uint32_t>();
}

IpAddress address_numbered(std::uint32_t number) {
  IpAddress::V4 bytes{};
  ByteWriter{bytes}.number(number);
  return IpAddress{bytes};
}

/// The addresses at which the treatment of a query may change.
class RangeBounds {
 public:
  void add(const IpAddress& first, unsigned length = 32) {
    if (!first.is_v4()) return;
    starts_.push_back(number_of(first));
    starts_.push_back(number_of(first) + (std::uint64_t{1} << (32 - length)));  // Past the last address, it is 0 again.
  }

  void add(std::span<const Prefix> ranges) {
    for (const Prefix& range : ranges) add(range.base, range.length);
  }

  /// Appends a step wherever `value_of(address)` changes.
  FastSteps write(std::vector<FastStep>& steps, auto value_of) {
    std::ranges::sort(starts_);
    const std::size_t first = steps.size();
    for (const std::uint32_t start : starts_) {
      const std::uint32_t value = value_of(address_numbered(start));
      if (steps.size() == first || steps.back().value != value) steps.push_back({start, value});
    }
    return {static_cast<__u32>(first), static_cast<__u32>(steps.size() - first)};
  }

 private:
  std::vector<std::uint32_t> starts_{0};
};

/// An answer that names it has no extension.
bool is_plain(const Cache& cache) {
  return cache.icp.address.is_v4() && cache.icp.port == icp::default_port && !cache.lifetime;
}

/// One with no caches is left to the queue. It goes there whole, since a part would get more than its share.
FastPool write_pool(const Rotation::Pool& pool, const Rotation& rotation, std::vector<FastStep>& steps) {
  const auto is_plain_at = [&](Rotation::Index index) { return is_plain(rotation.database().caches()[index]); };
  const bool needs_hash = rotation.policy() == Policy::hash && pool.caches.size() > 1;
  if (needs_hash || !std::ranges::all_of(pool.caches, is_plain_at) || steps.size() > fast_max_steps) return {};

  FastPool written{.caches = {static_cast<__u32>(steps.size()), 0}, .stride = static_cast<__u32>(pool.stride)};
  for (const Rotation::Index index : pool.caches) {
    steps.push_back({written.units, index + 1});
    written.units = pool.share_ends.empty() ? written.units + 1 : pool.share_ends[written.caches.count];
    ++written.caches.count;
  }
  return written;
}

void write_pools(const Rotation& rotation, FastContents& contents) {
  contents.caches.push_back({});
  contents.steps.push_back({0, fast_no_cache_ahead});
  contents.pools.push_back({.caches = {0, 1}, .stride = 1, .units = 1});
  for (const Cache& cache : rotation.database().caches()) {
    contents.caches.push_back({.address = number_of(cache.icp.address)});
  }
  const auto& groups = rotation.database().groups();
  for (Rotation::Index group = 1; group < groups.size(); ++group) {
    contents.pools.push_back(groups[group].is_for_v4 ? write_pool(rotation.pool(group), rotation, contents.steps)
                                                     : FastPool{});
  }
}

void write_addresses(const Rules& rules, const Rotation& rotation, FastContents& contents) {
  const CacheDatabase& database = rotation.database();
  // The kernel has rules of its own for these ranges, which a route look-up does not apply.
  std::vector<Prefix> left = rules.exempt;
  for (const char* range : {"0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3"}) left.push_back(*Prefix::parse(range));

  RangeBounds sources;
  sources.add(left);
  for (const Cache& cache : database.caches()) {
    sources.add(cache.icp.address);
    for (const IpAddress& member : cache.members) sources.add(member);
    sources.add(cache.member_ranges);
  }
  RangeBounds origins = sources;
  sources.add(rules.clients);
  // The kernel program's answer would go in clear.
  std::vector<Prefix> under_ipsec;
  for (const IpsecPolicy& policy : rules.ipsec) {
    if (!policy.is_bypass) under_ipsec.push_back(policy.destination);
  }
  sources.add(under_ipsec);
  for (const Cache& cache : database.caches()) origins.add(cache.ranges);

  contents.table.sources = sources.write(contents.steps, [&](const IpAddress& source) {
    if (any_contains(left, source) || any_contains(under_ipsec, source)) return fast_leave;
    if (database.contains(source)) return rules.is_edge ? fast_own_cache : fast_leave;
    return any_contains(rules.clients, source) ? fast_client : fast_leave;
  });
  contents.table.origins = origins.write(contents.steps, [&](const IpAddress& origin) -> std::uint32_t {
    if (any_contains(left, origin) || database.contains(origin)) return fast_leave;
    const Rotation::Index group = database.group_of(origin);
    if (group == 0) return rules.is_edge ? fast_no_cache_ahead : fast_leave;
    // While all of an origin's caches are down, the edge's answer has a lifetime.
    const Rotation::Index pool = rotation.fallback_group(group);
    return pool != 0 && contents.pools[pool].caches.count > 0 ? pool : std::uint32_t{fast_leave};
  });
}

}  // namespace

Result<FastContents> make_fast_contents(const Rules& rules, const Rotation& rotation, const RouterNames& routers) {
  if (rules.keyring) return error("with --key-file, every answer is signed");
  if (rules.forwards) return error("with --forward, a query becomes two packets");

  FastContents contents;
  contents.table.answer_cost_ns = rules.rate_limit == 0 ? 0 : fast_second_ns / rules.rate_limit;
  write_pools(rotation, contents);
  write_addresses(rules, rotation, contents);
  contents.table.routers = {static_cast<__u32>(contents.steps.size()), static_cast<__u32>(routers.size())};
  for (const auto& [index, address] : routers) contents.steps.push_back({index, number_of(address)});

  if (contents.steps.size() > fast_max_steps || contents.pools.size() > fast_max_pools ||
      contents.caches.size() > fast_max_caches) {
    return error("the database has too many ranges for the kernel's tables");
  }
  return contents;
}

}  // namespace translucent::agent
