#include "router-agent/cache_database.h"

#include <set>

#include "common/error.h"
#include "common/text.h"
#include "common/units.h"
#include "icp/message.h"

namespace translucent::agent {
namespace {

Result<> apply_setting(std::string_view setting, Cache& cache) {
  const auto [key, value] = cut(setting, '=');
  if (key.size() == setting.size()) return error("'{}' is not key=value; write one cache a line", setting);

  if (equal_ignoring_case(key, "icp-port")) {
    const auto port = parse_port(unquote(value));
    if (!port) return port.error();
    if (cache.icp.port != icp::default_port && cache.icp.port != *port) {
      return error("two ICP ports are given; keep one");
    }
    cache.icp.port = *port;
  } else if (equal_ignoring_case(key, "lifetime")) {
    const auto lifetime = parse_duration(unquote(value));
    if (!lifetime) return lifetime.error();
    cache.lifetime = std::chrono::ceil<std::chrono::seconds>(*lifetime);
  } else if (equal_ignoring_case(key, "members")) {
    for (const auto text : split(unquote(value), ",")) {
      const auto member = IpAddress::parse(text);
      if (!member) return member.error();
      cache.members.push_back(*member);
    }
  } else {
    return error("unknown key '{}'; a cache takes icp-port=, lifetime= and members=", key);
  }
  return {};
}

}  // namespace

Result<Cache> Cache::parse(std::string_view text) {
  const auto words = split(text);
  if (words.empty()) return error("the cache's address is missing");
  const auto endpoint = Endpoint::parse(unquote(words.front()), icp::default_port);
  if (!endpoint) return endpoint.error();
  if (!endpoint->address.is_unicast() || endpoint->address.is_loopback()) {
    return error("other hosts cannot reach a cache at {}; give its address on the network", endpoint->address);
  }

  Cache cache{.icp = *endpoint};
  for (const auto setting : std::span{words}.subspan(1)) {
    if (const auto applied = apply_setting(setting, cache); !applied) return applied.error();
  }
  return cache;
}

Result<std::vector<Cache>> parse_caches(std::span<const ConfigLine> lines) {
  std::vector<Cache> caches;
  std::set<Endpoint> seen;
  for (const ConfigLine& line : lines) {
    const auto cache = Cache::parse(line.text);
    if (!cache) return line.locate(cache.error());
    if (!seen.insert(cache->icp).second) return line.locate(error("{} is listed twice; keep one", cache->icp));
    caches.push_back(*cache);
  }
  return caches;
}

CacheDatabase::CacheDatabase(std::vector<Cache> caches) : caches_{std::move(caches)} {
  for (const Cache& cache : caches_) {
    sorted_addresses_.push_back(cache.icp.address);
    sorted_addresses_.insert(sorted_addresses_.end(), cache.members.begin(), cache.members.end());
  }
  std::ranges::sort(sorted_addresses_);
}

bool CacheDatabase::contains(const IpAddress& address) const {
  return std::ranges::binary_search(sorted_addresses_, address);
}

const Cache* CacheDatabase::select() {
  return caches_.empty() ? nullptr : &caches_[turn_++ % caches_.size()];
}

}  // namespace translucent::agent
