#include "router-agent/cache_entry.h"

#include <set>

#include "common/error.h"
#include "common/text.h"
#include "common/units.h"
#include "icp/message.h"

namespace translucent::agent {
namespace {

template <class Value>
Result<> assign(auto& target, const Result<Value>& value) {
  if (!value) return value.error();
  target = *value;
  return {};
}

Result<> for_each_value(std::string_view key, std::string_view text, const auto& add) {
  const auto items = split(text, ",");
  if (items.empty()) return error("{}= is empty; separate its values with commas, and no spaces", key);
  for (const auto item : items) {
    if (auto added = add(item); !added) return added;
  }
  return {};
}

/// A mistyped address is no name. It has several colons, or its last label is a number, or all the others are.
bool is_meant_as_name(std::string_view text) {
  const auto labels = split(cut(text, ':').first, ".");
  const auto is_word = [](std::string_view label) { return std::ranges::any_of(label, is_letter); };
  const bool is_like_ipv4 = labels.size() == 4 && std::ranges::count_if(labels, is_word) == 1;
  return !labels.empty() && is_letter(labels.back().front()) && !is_like_ipv4 && std::ranges::count(text, ':') <= 1;
}

Result<HostPort> parse_name(std::string_view text) {
  auto name = HostPort::Parser{icp::default_port}(text);
  if (!name) return name;
  if (name->host == "localhost")
    return error("other hosts cannot reach a cache at localhost; give its address on the network");
  if (name->host == "draining") return error("the cache's address is missing before 'draining'");
  if (name->host.starts_with('.') || name->host.find("..") != std::string::npos)
    return error("'{}' has an empty label", text);
  return name;
}

Result<> add_member(Cache& cache, std::string_view text) {
  if (text.find('/') != std::string_view::npos) return assign(cache.member_ranges.emplace_back(), Prefix::parse(text));
  if (!is_meant_as_name(text) || text.find(':') != std::string_view::npos) {
    return assign(cache.members.emplace_back(), IpAddress::parse(text));
  }
  const auto name = parse_name(text);
  if (!name) return name.error();
  cache.member_names.push_back(name->host);
  return {};
}

Result<Cache> cache_at(std::string_view text) {
  if (is_meant_as_name(text)) {
    const auto name = parse_name(text);
    if (!name) return name.error();
    return Cache{.icp = {{}, name->port}, .host = name->host};
  }
  const auto endpoint = Endpoint::parse(text, icp::default_port);
  if (!endpoint) return endpoint.error();
  if (!endpoint->address.is_routed()) {
    return error("other hosts cannot reach a cache at {}; give its address on the network", endpoint->address);
  }
  return Cache{.icp = *endpoint};
}

Result<> set_port(Cache& cache, std::string_view text) {
  const auto port = parse_port(text);
  if (port && cache.icp.port != icp::default_port && cache.icp.port != *port) {
    return error("two ICP ports are given; keep one");
  }
  return assign(cache.icp.port, port);
}

Result<> apply_setting(std::string_view setting, Cache& cache) {
  std::string key = to_lower(cut(setting, '=').first);
  std::ranges::replace(key, '_', '-');
  const bool is_bare = key.size() == setting.size();
  const auto value = unquote(cut(setting, '=').second);

  if (key == "draining") return assign(cache.is_draining, is_bare ? true : parse_switch(value));
  if (is_bare && key.starts_with("drain")) return error("'{}' is no setting; write 'draining'", setting);
  if (is_bare) return error("'{}' is not key=value; write one cache a line", setting);
  if (key == "icp-port") return set_port(cache, value);
  if (key == "weight") return assign(cache.weight, CountParser{1, 1000}(value));
  if (key == "ranges") {
    return for_each_value(key, value,
                          [&](auto text) { return assign(cache.ranges.emplace_back(), Prefix::parse(text)); });
  }
  if (key == "members") return for_each_value(key, value, [&](auto text) { return add_member(cache, text); });
  if (key != "lifetime") {
    return error("unknown key '{}'; a cache takes weight=, ranges=, draining, members=, icp-port= and lifetime=", key);
  }
  const auto lifetime = parse_duration(value);
  if (!lifetime) return lifetime.error();
  cache.lifetime = std::chrono::ceil<std::chrono::seconds>(*lifetime);
  return {};
}

}  // namespace

Result<Cache> Cache::parse(std::string_view text) {
  const auto words = split(text);
  if (words.empty()) return error("the cache's address is missing");
  auto cache = cache_at(unquote(words.front()));
  if (!cache) return cache;
  for (const auto setting : std::span{words}.subspan(1)) {
    if (const auto applied = apply_setting(setting, *cache); !applied) return applied.error();
  }
  return cache;
}

Result<std::vector<Cache>> parse_caches(std::span<const ConfigLine> lines) {
  std::vector<Cache> caches;
  std::set<HostPort> seen;
  for (const ConfigLine& line : lines) {
    const auto cache = Cache::parse(line.text);
    if (!cache) return line.locate(cache.error());
    if (!seen.insert(cache->place()).second) {
      return line.locate(error("{} is listed twice; keep one", cache->place().to_string()));
    }
    if (caches.size() == max_caches) return line.locate(error("more than {} caches", max_caches));
    caches.push_back(*cache);
  }
  return caches;
}

}  // namespace translucent::agent
