#include "bench/comparison/method.h"

#include <fmt/format.h>

#include "common/error.h"

namespace translucent::comparison {
namespace {

using testbed::Words;

bool has_agent(Method method) {
  return method == Method::translucent || method == Method::translucent_ttl0;
}

unsigned size_of_second_tier(const Layout& layout) {
  return has_agent(layout.method) || layout.method == Method::harvest_tiers ? std::max(layout.caches / 4, 1U) : 0;
}

Words numbered(char letter, unsigned count) {
  Words names;
  while (names.size() < count) names.push_back(fmt::format("{}{}", letter, names.size() + 1));
  return names;
}

/// Time-outs are long, so that a busy machine changes no count.
std::string options_of(const std::string& cache, const Layout& layout) {
  switch (layout.method) {
    case Method::isolated: return "";
    case Method::crisp: return "--key-file {files}/key --map {map} --map-timeout 5s";
    case Method::cachemesh: return "--key-file {files}/key --mesh {c1}";
    case Method::translucent: return "--translucent --discovery-timeout 5s";
    case Method::translucent_ttl0: return "--translucent --discovery-timeout 5s --next-hop-ttl 0";
    case Method::harvest:
    case Method::harvest_tiers: break;
  }
  std::string options = "--peer-timeout 5s";
  for (const std::string& sibling : layout.first_tier()) {
    if (sibling != cache) options += fmt::format(" --sibling {{{}}}:3128:3130", sibling);
  }
  for (const std::string& parent : layout.second_tier()) options += fmt::format(" --parent {{{}}}:3128:3130", parent);
  return options;
}

}  // namespace

std::string_view name_of(Method method) {
  constexpr std::array names{"isolated",      "harvest",     "crisp",           "cachemesh",
                             "harvest-tiers", "translucent", "translucent-ttl0"};
  return names.at(static_cast<std::size_t>(method));
}

Result<Method> parse_method(std::string_view text) {
  std::vector<std::string_view> names;
  for (const Method method : all_methods) {
    if (names.emplace_back(name_of(method)) == text) return method;
  }
  return error("there is no method '{}'; use one of: {}", text, fmt::join(names, ", "));
}

Words Layout::first_tier() const {
  return numbered('c', caches - size_of_second_tier(*this));
}

Words Layout::second_tier() const {
  return numbered('p', size_of_second_tier(*this));
}

Words Layout::all_caches() const {
  Words names = first_tier();
  std::ranges::move(second_tier(), std::back_inserter(names));
  return names;
}

testbed::Topology Layout::topology(std::uint64_t storage) const {
  const Words first = first_tier();
  const Words second = second_tier();
  const std::uint64_t for_a_tier = second.empty() ? storage : storage / 2;

  std::string text = method == Method::crisp ? "mapd map --key-file {files}/key --cache-timeout 1m\n" : "host map\n";
  for (const std::string& cache : first) {
    text += fmt::format("cache {} --threads 1 --memory-size {} {}\n", cache, for_a_tier / first.size(),
                        options_of(cache, *this));
  }
  std::string router = has_agent(method) ? "agent router" : "router router";
  for (const std::string& cache : second) {
    text += fmt::format("cache {} --threads 1 --memory-size {} {}\n", cache, for_a_tier / second.size(),
                        has_agent(method) ? "--translucent" : "");
    if (has_agent(method)) router += fmt::format(" --cache {{{}}}", cache);
  }
  text += fmt::format("{}\nhost client\nhost origin\nlink router client map {}\nlink router origin\n", router,
                      fmt::join(first, " "));
  if (!second.empty()) text += fmt::format("link router {}\n", fmt::join(second, " "));
  return valid(testbed::Topology::parse(text));
}

}  // namespace translucent::comparison
