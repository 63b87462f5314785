#include "router-agent/host_names.h"

namespace translucent::agent {

void NameAnswer::take(const Result<std::vector<Endpoint>>& found, bool is_name_unknown) {
  problem = found ? "" : found.error().message;
  if (found || is_name_unknown) addresses.clear();
  if (!found) return;
  for (const auto& [address, port] : *found) {
    if (address.is_routed() && addresses.size() < max_addresses_of_name) addresses.push_back(address);
  }
  if (addresses.empty()) problem = fmt::format("other hosts cannot reach a cache at {}", found->front().address);
}

std::set<std::string> names_in(std::span<const Cache> listed) {
  std::set<std::string> names;
  for (const Cache& cache : listed) {
    if (!cache.host.empty()) names.insert(cache.host);
    names.insert(cache.member_names.begin(), cache.member_names.end());
  }
  return names;
}

std::vector<Cache> with_addresses(std::span<const Cache> listed, const NameTable& names) {
  const auto addresses_of = [&](const std::string& name) {
    const auto found = names.find(name);
    return found != names.end() ? std::span{found->second.addresses} : std::span<const IpAddress>{};
  };
  std::set<Endpoint> taken;
  for (const Cache& cache : listed) {
    if (cache.host.empty()) taken.insert(cache.icp);
  }

  std::vector<Cache> caches;
  for (Cache cache : listed) {
    for (const std::string& name : cache.member_names) {
      std::ranges::copy(addresses_of(name), std::back_inserter(cache.members));
    }
    if (cache.host.empty()) caches.push_back(cache);
    for (const IpAddress& address : addresses_of(cache.host)) {
      cache.icp.address = address;
      if (taken.size() < max_caches && taken.insert(cache.icp).second) caches.push_back(cache);
    }
  }
  return caches;
}

}  // namespace translucent::agent
