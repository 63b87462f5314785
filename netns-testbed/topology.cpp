#include "netns-testbed/topology.h"

#include <map>

#include "common/config_text.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::testbed {
namespace {

constexpr std::size_t max_nodes = 1000;
constexpr std::size_t max_links = 1000;
constexpr std::array roles{Role::host, Role::router, Role::agent, Role::cache, Role::origin};

const std::map<std::string_view, std::string_view>& shipped() {
  static const std::map<std::string_view, std::string_view> topologies{
#include "shipped_topologies.inc"
  };
  return topologies;
}

auto* find_node(auto& topology, std::string_view name) {
  const auto node = std::ranges::find(topology.nodes, name, &Node::name);
  return node == topology.nodes.end() ? nullptr : &*node;
}

bool is_host_name(std::string_view name) {
  const auto is_allowed = [](char c) {
    return to_lower(c) == c && (is_letter(c) || is_digit(c) || c == '-' || c == '.');
  };
  return name.size() <= 63 && is_letter(name.front()) && std::ranges::all_of(name, is_allowed);
}

Result<> add_node(Topology& topology, std::span<const std::string_view> words) {
  const std::string kind = to_lower(words[0]);
  const auto role = std::ranges::find(roles, kind, name_of);
  if (role == roles.end()) return error("unknown word '{}'; use host, router, agent, cache, origin or link", words[0]);
  if (words.size() < 2) return error("this {} needs a name", kind);
  const auto name = words[1];
  if (name == "localhost") return error("'localhost' is every node's loopback; choose another name");
  if (!is_host_name(name)) return error("'{}' cannot name a node; use a host name in lower case", name);
  if (find_node(topology, name) != nullptr) return error("there is a node '{}' already", name);
  if ((*role == Role::host || *role == Role::router) && words.size() > 2) {
    return error("a {} runs no program, so '{}' has no use; write one node a line", kind, words[2]);
  }
  if (topology.nodes.size() == max_nodes) return error("more than {} nodes", max_nodes);
  topology.nodes.push_back({.name = std::string{name}, .role = *role, .arguments = {words.begin() + 2, words.end()}});
  return {};
}

Result<Prefix> choose_subnet(const Topology& topology, std::optional<std::string_view> given) {
  const std::size_t number = topology.links.size() + 1;
  auto subnet = Prefix::parse(given ? std::string{*given} : fmt::format("10.{}.{}.0/24", number / 256, number % 256));
  if (!subnet) return subnet;
  if (!subnet->base.is_v4() || subnet->length != 24) return error("{} is not an IPv4 /24", *subnet);
  if (!subnet->base.is_unicast() || subnet->base.is_loopback()) return error("hosts cannot live in {}", *subnet);
  if (std::ranges::count(topology.links, *subnet, &Link::subnet) > 0) return error("another link has {}", *subnet);
  return subnet;
}

Result<> add_link(Topology& topology, std::span<const std::string_view> names) {
  std::optional<std::string_view> given;
  if (!names.empty() && names.back().find('/') != std::string_view::npos) {
    given = names.back();
    names = names.first(names.size() - 1);
  }
  const auto subnet = choose_subnet(topology, given);
  if (!subnet) return subnet.error();
  if (names.size() < 2 || names.size() > 250) return error("a link joins from 2 to 250 nodes");
  if (topology.links.size() == max_links) return error("more than {} links", max_links);

  auto address = subnet->base.v4();
  for (const auto name : names) {
    Node* node = find_node(topology, name);
    if (node == nullptr) return error("there is no node '{}'; add a line such as 'host {}'", name, name);
    if (node->interface_on(topology.links.size()) != nullptr) return error("'{}' is on this link twice", name);
    ++address[3];
    node->interfaces.push_back(
        {fmt::format("eth{}", node->interfaces.size()), topology.links.size(), IpAddress{address}});
  }
  topology.links.push_back({*subnet, {names.begin(), names.end()}});
  return {};
}

}  // namespace

std::string_view name_of(Role role) {
  switch (role) {
    case Role::host: return "host";
    case Role::router: return "router";
    case Role::agent: return "agent";
    case Role::cache: return "cache";
    case Role::origin: return "origin";
  }
  return "unknown";
}

const Interface* Node::interface_on(std::size_t link) const {
  const auto found = std::ranges::find(interfaces, link, &Interface::link);
  return found == interfaces.end() ? nullptr : &*found;
}

Result<Topology> Topology::parse(std::string_view text, std::string_view file_name) {
  Topology topology{.source = std::string{text}};
  auto lines = split_config(text, file_name);
  if (lines.empty()) return error("{} declares no node", file_name);
  // Nodes first, so that a link may name one that is declared further down.
  const auto is_node = [](const ConfigLine& line) { return !equal_ignoring_case(split(line.text)[0], "link"); };
  std::stable_partition(lines.begin(), lines.end(), is_node);
  for (const ConfigLine& line : lines) {
    const auto words = split(line.text);
    const auto added = is_node(line) ? add_node(topology, words) : add_link(topology, std::span{words}.subspan(1));
    if (!added) return line.locate(added.error());
  }

  for (std::size_t i = 0; i < topology.nodes.size(); ++i) {
    const std::string& name = topology.nodes[i].name;
    if (topology.nodes[i].interfaces.empty()) {
      return lines[i].locate(error("'{0}' is on no link; add 'link {0} OTHER'", name));
    }
  }
  for (std::size_t i = 0; i < topology.nodes.size(); ++i) {
    if (const auto expanded = topology.expand(lines[i].text); !expanded) return lines[i].locate(expanded.error());
  }
  return topology;
}

Result<Topology> Topology::load(std::string_view name_or_file) {
  if (const auto found = shipped().find(name_or_file); found != shipped().end()) {
    return parse(found->second, name_or_file);
  }
  const auto text = read_small_file(name_or_file);
  if (text) return parse(*text, name_or_file);

  Words names;
  for (const auto& [name, source] : shipped()) names.emplace_back(name);
  return error("{}; give a topology file or one of: {}", text.error().message, fmt::join(names, ", "));
}

const Node& Topology::node(std::string_view name) const {
  if (const Node* found = find_node(*this, name)) return *found;
  Words names;
  for (const Node& other : nodes) names.push_back(other.name);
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
  for (const Node& candidate : nodes) {
    if (candidate.role == role) set(candidate.name, option, value);
  }
  return *this;
}

Result<std::string> Topology::expand(std::string_view text, std::string_view files) const {
  std::string expanded;
  while (text.find('{') != std::string_view::npos) {
    const auto [before, after] = cut(text, '{');
    const auto [name, rest] = cut(after, '}');
    const Node* named = find_node(*this, name);
    if (named == nullptr && name != "files") return error("'{{{}}}' is not a node's name", name);
    expanded.append(before).append(named != nullptr ? named->address().to_string() : files);
    text = rest;
  }
  return expanded.append(text);
}

std::string Topology::name_at(const IpAddress& address) const {
  for (const Node& candidate : nodes) {
    if (std::ranges::count(candidate.interfaces, address, &Interface::address) > 0) return candidate.name;
  }
  return address.to_string();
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
    text += '\n';
  }
  return text;
}

}  // namespace translucent::testbed
