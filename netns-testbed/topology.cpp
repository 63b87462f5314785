#include "netns-testbed/topology.h"

#include "common/error.h"
#include "common/text.h"

namespace translucent::testbed {
namespace {

auto* find_in(auto& items, std::string_view name) {
  const auto found = std::ranges::find_if(items, [&](const auto& item) { return item.name == name; });
  return found == items.end() ? nullptr : &*found;
}

}  // namespace

std::string_view name_of(Role role) {
  switch (role) {
    case Role::host: return "host";
    case Role::router: return "router";
    case Role::agent: return "agent";
    case Role::cache: return "cache";
    case Role::origin: return "origin";
    case Role::cfpd: return "cfpd";
    case Role::mapd: return "mapd";
    case Role::nameserver: return "nameserver";
  }
  return "unknown";
}

const Interface* Node::interface_on(std::size_t link) const {
  const auto found = std::ranges::find(interfaces, link, &Interface::link);
  return found == interfaces.end() ? nullptr : &*found;
}

const Node& Topology::node(std::string_view name) const {
  if (const Node* found = find_in(nodes, name)) return *found;
  if (const Node* found = find_in(cfpds, name)) return *found;
  Words names;
  for (const auto* list : {&nodes, &cfpds}) {
    for (const Node& other : *list) names.push_back(other.name);
  }
  throw UsageError{error("there is no node '{}'; use one of: {}", name, fmt::join(names, ", "))};
}

Node& Topology::node(std::string_view name) {
  return const_cast<Node&>(std::as_const(*this).node(name));
}

const Interface& Topology::interface(std::string_view name, std::string_view neighbour) const {
  for (const Interface& own : node(name).interfaces) {
    if (node(neighbour).interface_on(own.link) != nullptr) return own;
  }
  throw UsageError{error("'{}' and '{}' share no link", name, neighbour)};
}

Interface& Topology::interface(std::string_view name, std::string_view neighbour) {
  return const_cast<Interface&>(std::as_const(*this).interface(name, neighbour));
}

Topology& Topology::set(std::string_view name, std::string_view option, std::string_view value) {
  Words& arguments = node(name).arguments;
  for (auto old = arguments.begin(); (old = std::ranges::find(arguments, option)) != arguments.end();) {
    const bool has_value = old + 1 != arguments.end() && !old[1].starts_with("--");
    arguments.erase(old, old + (has_value ? 2 : 1));
  }
  arguments.emplace_back(option);
  arguments.emplace_back(value);
  return *this;
}

Topology& Topology::set(Role role, std::string_view option, std::string_view value) {
  for (const Node& candidate : role == Role::cfpd ? cfpds : nodes) {
    if (candidate.role == role) set(candidate.name, option, value);
  }
  return *this;
}

std::vector<HostName> Topology::host_names() const {
  std::vector<HostName> names = clusters;
  for (const Node& named : nodes) names.push_back({named.name, named.address()});
  if (!has_ipv6) return names;
  for (const Node& named : nodes) names.push_back({named.name + ".v6", named.address6()});
  return names;
}

IpAddress Topology::address(std::string_view host_name) const {
  const auto names = host_names();
  const HostName* found = find_in(names, host_name);
  return found != nullptr ? found->address : node(host_name).address();
}

Result<std::string> Topology::expand(std::string_view text, std::string_view files) const {
  if (text.find('{') == std::string_view::npos) return std::string{text};
  const auto names = host_names();
  std::string expanded;
  while (text.find('{') != std::string_view::npos) {
    const auto [before, after] = cut(text, '{');
    const auto [name, rest] = cut(after, '}');
    const HostName* named = find_in(names, name);
    if (named == nullptr && name != "files") return error("'{{{}}}' is not a node's name", name);
    expanded.append(before).append(named != nullptr ? named->address.to_string() : files);
    text = rest;
  }
  return expanded.append(text);
}

std::string Topology::name_at(const IpAddress& address) const {
  for (const Node& candidate : nodes) {
    const auto has_it = [&](const Interface& own) { return own.address == address || own.address6 == address; };
    if (std::ranges::any_of(candidate.interfaces, has_it)) return candidate.name;
    if (std::ranges::count(candidate.rotating, address) > 0) return candidate.name;
  }
  const auto cluster = std::ranges::find(clusters, address, &HostName::address);
  return cluster != clusters.end() ? cluster->name : address.to_string();
}

std::string Topology::picture() const {
  std::string text;
  for (std::string_view rest = source; rest.starts_with('#'); rest = cut(rest, '\n').second) {
    const auto line = cut(rest, '\n').first;
    text.append(line.substr(line.starts_with("# ") ? 2 : 1)).append("\n");
  }
  if (!text.empty()) text += '\n';

  for (const Node& shown : nodes) {
    text += fmt::format("  {:<8} {:<7}", shown.name, name_of(shown.role));
    for (const Interface& own : shown.interfaces) text += fmt::format(" {}", own.address);
    if (has_ipv6) text += fmt::format(" {}", shown.address6());
    text += '\n';
  }
  for (const HostName& cluster : clusters) text += fmt::format("  {:<8} cluster {}\n", cluster.name, cluster.address);
  return text;
}

}  // namespace translucent::testbed
