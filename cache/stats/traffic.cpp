#include "cache/stats/traffic.h"

#include <algorithm>

namespace translucent::cache {
namespace {

void drop_smaller_half(std::unordered_map<std::string, Traffic::Tally>& sites) {
  std::vector<std::uint64_t> sizes;
  sizes.reserve(sites.size());
  for (const auto& [site, tally] : sites) sizes.push_back(tally.bytes);
  const auto middle = sizes.begin() + std::ssize(sizes) / 2;
  std::ranges::nth_element(sizes, middle);
  std::erase_if(sites, [&](const auto& site) { return site.second.bytes <= *middle; });
}

Traffic::Tally& tally_in(auto& table, const auto& name, auto*& last) {
  if (last == nullptr || last->first != name) last = &*table.try_emplace(name).first;
  return last->second;
}

}  // namespace

void Traffic::count_uncached(const std::string& site, NotStored reason, std::uint64_t bytes) {
  const auto shard = shards_.own();
  shard->uncached[site + static_cast<char>(reason)] += {1, bytes};
  if (shard->uncached.size() > max_sites) drop_smaller_half(shard->uncached);
}

void Traffic::count(const std::string& site, std::string_view format, std::uint64_t bytes, bool is_saved) {
  const Tally tally{1, bytes, is_saved ? bytes : 0};
  const auto shard = shards_.own();
  tally_in(shard->formats, format, shard->last_format) += tally;
  tally_in(shard->sites, site, shard->last_site) += tally;
  if (shard->sites.size() <= max_sites) return;
  shard->last_site = nullptr;
  drop_smaller_half(shard->sites);
}

Traffic::Ranking Traffic::ranking_of(auto Shard::*table, std::size_t most) const {
  std::map<std::string, Tally> all;
  shards_.for_each([&](const Shard& shard) {
    for (const auto& [name, tally] : shard.*table) all[std::string{name}] += tally;
  });
  Ranking ranking{all.begin(), all.end()};
  std::ranges::stable_sort(ranking, std::greater{}, [](const auto& row) { return row.second.bytes; });
  ranking.resize(std::min(ranking.size(), most));
  return ranking;
}

Traffic::Ranking Traffic::sites(std::size_t most) const {
  return ranking_of(&Shard::sites, most);
}

Traffic::Ranking Traffic::formats() const {
  return ranking_of(&Shard::formats, SIZE_MAX);
}

std::vector<Traffic::Uncached> Traffic::uncached(std::size_t most) const {
  std::vector<Uncached> rows;
  for (const auto& [name, tally] : ranking_of(&Shard::uncached, most)) {
    rows.push_back({name.substr(0, name.size() - 1), static_cast<NotStored>(name.back()), tally});
  }
  return rows;
}

}  // namespace translucent::cache
