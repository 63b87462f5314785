// Reads a topology from its text.
#include <map>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"
#include "netns-testbed/topology.h"

namespace translucent::testbed {
namespace {

constexpr std::size_t max_nodes = 1000;
constexpr std::size_t max_links = 1000;
constexpr std::size_t max_hosts_on_a_link = 250;
constexpr std::array roles{Role::host, Role::router, Role::agent,     Role::cache,
                           Role::mapd, Role::origin, Role::nameserver};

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

/// Split at spaces, except between the double quotes around a word.
std::vector<std::string_view> words_of(std::string_view line) {
  std::vector<std::string_view> words;
  while (!(line = trim(line)).empty()) {
    const auto closing = line.starts_with('"') ? line.find('"', 2) : std::string_view::npos;
    const bool is_quoted = closing != std::string_view::npos;
    const auto end = is_quoted ? closing + 1 : std::min(line.find_first_of(" \t"), line.size());
    words.push_back(is_quoted ? line.substr(1, closing - 1) : line.substr(0, end));
    line.remove_prefix(end);
  }
  return words;
}

Result<> check_new_name(const Topology& topology, std::string_view name) {
  if (name == "localhost") return error("'localhost' is every node's loopback; choose another name");
  if (!is_host_name(name)) return error("'{}' cannot name a node; use a host name in lower case", name);
  if (find_node(topology, name) != nullptr || std::ranges::count(topology.clusters, name, &HostName::name) > 0) {
    return error("there is a node '{}' already", name);
  }
  return {};
}

Result<> add_node(Topology& topology, std::span<const std::string_view> words) {
  const std::string kind = to_lower(words[0]);
  const auto role = std::ranges::find(roles, kind, name_of);
  if (role == roles.end()) {
    return error(
        "unknown word '{}'; use host, router, agent, cache, mapd, origin, nameserver, link, containers, shape, nat, "
        "rotate, cluster, setup, defaults, ipv6 or ospf",
        words[0]);
  }
  if (words.size() < 2) return error("this {} needs a name", kind);
  const auto name = words[1];
  if (auto is_free = check_new_name(topology, name); !is_free) return is_free;
  if ((*role == Role::host || *role == Role::router) && words.size() > 2) {
    return error("a {} runs no program, so '{}' has no use; write one node a line", kind, words[2]);
  }
  if (*role == Role::nameserver && (words.size() > 2 || std::ranges::count(topology.nodes, *role, &Node::role) > 0)) {
    return error("a topology has one nameserver at most, which takes no options");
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

/// In the Nth link's fd00:0:0:N::/64, with the host number of the IPv4 address.
IpAddress ipv6_on(std::size_t link, std::uint8_t host) {
  return *IpAddress::parse(fmt::format("fd00:0:0:{}::{}", link + 1, host));
}

Result<> add_link(Topology& topology, std::span<const std::string_view> names) {
  std::optional<std::string_view> given;
  if (!names.empty() && names.back().find('/') != std::string_view::npos) {
    given = names.back();
    names = names.first(names.size() - 1);
  }
  const auto subnet = choose_subnet(topology, given);
  if (!subnet) return subnet.error();
  if (names.size() < 2 || names.size() > max_hosts_on_a_link)
    return error("a link joins from 2 to {} nodes", max_hosts_on_a_link);
  if (topology.links.size() == max_links) return error("more than {} links", max_links);

  auto address = subnet->base.v4();
  for (const auto name : names) {
    Node* node = find_node(topology, name);
    if (node == nullptr) return error("there is no node '{}'; add a line such as 'host {}'", name, name);
    if (node->interface_on(topology.links.size()) != nullptr) return error("'{}' is on this link twice", name);
    ++address[3];
    Interface added{fmt::format("eth{}", node->interfaces.size()), topology.links.size(), IpAddress{address}};
    if (topology.has_ipv6) added.address6 = ipv6_on(added.link, address[3]);
    node->interfaces.push_back(std::move(added));
  }
  Link link{*subnet, {names.begin(), names.end()}};
  if (topology.has_ipv6) link.subnet6 = Prefix{ipv6_on(topology.links.size(), 0), 64};
  topology.links.push_back(std::move(link));
  return {};
}

Result<> add_containers(Topology& topology, std::span<const std::string_view> names) {
  if (auto added = add_link(topology, names); !added) return added;
  Node& host = topology.node(names.front());
  if (std::exchange(host.has_containers, true))
    return error("'{}' has containers already; list all on one line", host.name);
  host.interfaces.back().name = "docker0";
  topology.links.back().is_for_containers = true;
  return {};
}

Result<> add_set_up(Topology& topology, std::string_view line) {
  const auto words = split(line);
  if (words.size() < 3) return error("setup needs a node and a command");
  if (find_node(topology, words[1]) == nullptr) return error("there is no node '{}' to set up", words[1]);
  topology.set_up.push_back({std::string{words[1]}, {words[2].begin(), line.end()}});
  return {};
}

/// That of the first node in `words`, on the link that it shares with the second.
Result<Interface*> find_interface(Topology& topology, std::span<const std::string_view> words) {
  if (words.size() < 2 || words[0] == words[1]) return error("name a node and its neighbour");
  for (const auto name : words.first(2)) {
    if (find_node(topology, name) == nullptr) return error("there is no node '{}'", name);
  }
  for (Interface& own : topology.node(words[0]).interfaces) {
    if (topology.node(words[1]).interface_on(own.link) == nullptr) continue;
    if (topology.links[own.link].is_for_containers) return error("this line does not apply to a link of containers");
    return &own;
  }
  return error("'{}' and '{}' share no link", words[0], words[1]);
}

/// As tc writes it, such as "100mbit".
Result<std::uint64_t> parse_bit_rate(std::string_view text) {
  std::uint64_t unit = 1;
  for (const std::string_view suffix : {"kbit", "mbit", "gbit"}) {
    unit *= 1000;
    if (!text.ends_with(suffix)) continue;
    const auto count = parse_number<std::uint16_t>(text.substr(0, text.size() - suffix.size()));
    if (count > 0) return *count * unit;
  }
  return error("'{}' is not a rate, such as 500kbit, 100mbit or 1gbit", text);
}

Result<> add_shape(Topology& topology, std::span<const std::string_view> words) {
  const auto interface = find_interface(topology, words);
  if (!interface) return interface.error();
  if (words.size() == 2) return error("shape needs round-trip=TIME or rate=RATE");
  for (const auto word : words.subspan(2)) {
    const auto [key, value] = cut(word, '=');
    if (key == "round-trip") {
      const auto time = parse_duration(value);
      if (!time) return time.error();
      (*interface)->shape.round_trip = *time;
    } else if (key == "rate") {
      const auto rate = parse_bit_rate(value);
      if (!rate) return rate.error();
      (*interface)->shape.bits_per_second = *rate;
    } else {
      return error("unknown word '{}'; use round-trip=TIME or rate=RATE", word);
    }
  }
  return {};
}

Result<> add_nat(Topology& topology, std::span<const std::string_view> words) {
  const auto interface = find_interface(topology, words);
  if (!interface) return interface.error();
  if (words.size() > 2 || !topology.node(words[0]).forwards()) return error("nat needs a router and one neighbour");
  (*interface)->masquerades = true;
  return {};
}

Result<> add_rotation(Topology& topology, std::span<const std::string_view> words) {
  if (words.size() < 2) return error("rotate needs a number of addresses, and nodes");
  if (std::ranges::count(topology.nodes, Role::nameserver, &Node::role) == 0) {
    return error("rotate needs a line such as 'nameserver dns'");
  }
  const auto count = CountParser{1, max_hosts_on_a_link}(words[0]);
  if (!count) return count.error();
  for (const auto name : words.subspan(1)) {
    Node* node = find_node(topology, name);
    if (node == nullptr || node->interfaces.empty()) return error("there is no node '{}' on a link", name);
    const std::size_t number = node->interfaces.front().link;
    Link& link = topology.links[number];
    if (link.hosts + *count > max_hosts_on_a_link) return error("the link of '{}' has too few addresses left", name);
    auto address = link.subnet.base.v4();
    for (unsigned added = 0; added < *count; ++added) {
      address[3] = ++link.hosts;
      node->rotating.emplace_back(address);
      if (topology.has_ipv6) node->rotating.push_back(ipv6_on(number, address[3]));
    }
  }
  return {};
}

/// The first link that all of them are on.
Result<std::size_t> common_link(const Topology& topology, std::span<const std::string_view> members) {
  for (const auto name : members) {
    if (find_node(topology, name) == nullptr) return error("there is no node '{}' to be a member", name);
    const std::string daemon = fmt::format("{}.cfpd", name);
    if (std::ranges::count(members, name) + std::ranges::count(topology.cfpds, daemon, &Node::name) > 1) {
      return error("'{}' is a member twice", name);
    }
  }
  for (std::size_t link = 0; link < topology.links.size(); ++link) {
    if (std::ranges::all_of(members, [&](auto name) { return topology.node(name).interface_on(link); })) return link;
  }
  return error("the members of a cluster have to share a link");
}

Result<> add_cluster(Topology& topology, std::span<const std::string_view> words, bool is_v6) {
  const auto options = std::ranges::find_if(words, [](auto word) { return word.starts_with("--"); });
  if (options - words.begin() < 3) return error("a cluster needs a name and two members or more");
  if (is_v6 && !topology.has_ipv6) return error("cluster6 needs the line 'ipv6'");
  if (auto is_free = check_new_name(topology, words[0]); !is_free) return is_free;
  const std::span members{words.begin() + 1, options};
  const auto link = common_link(topology, members);
  if (!link) return link.error();

  const auto is_on_link = [&](const Node& cfpd) { return cfpd.interfaces.front().link == *link; };
  const std::size_t host = 254 - std::ranges::count_if(topology.cfpds, is_on_link);
  if (host <= topology.links[*link].hosts) return error("the link has no address left for this cluster");
  auto v4 = topology.links[*link].subnet.base.v4();
  v4[3] = host;
  const IpAddress address = is_v6 ? ipv6_on(*link, host) : IpAddress{v4};
  topology.clusters.push_back({std::string{words[0]}, address});

  Words shared{"--cluster-ip", fmt::format("{}/{}", address, is_v6 ? 64 : 24)};
  for (const auto name : members) {
    const Interface& own = *topology.node(name).interface_on(*link);
    shared.insert(shared.end(), {"--member", (is_v6 ? *own.address6 : own.address).to_string()});
  }
  shared.insert(shared.end(), options, words.end());
  for (const auto name : members) {
    const Node& member = topology.node(name);
    Node cfpd{member.name + ".cfpd", Role::cfpd, shared, {*member.interface_on(*link)}, member.name};
    cfpd.arguments.insert(cfpd.arguments.end(), {"--interface", cfpd.interfaces.front().name});
    if (member.role == Role::cache && std::ranges::count(shared, "--check-http") == 0) {
      cfpd.arguments.insert(cfpd.arguments.end(), {"--check-http", "http://127.0.0.1:3128/.translucent/health"});
    }
    topology.cfpds.push_back(std::move(cfpd));
  }
  return {};
}

/// Lines are read in this order, so that each may name what is declared further down.
enum class Kind { setting, node, link, shape, nat, rotation, cluster, set_up };

Kind kind_of(const ConfigLine& line) {
  const std::string word = to_lower(split(line.text)[0]);
  if (word == "ipv6" || word == "defaults" || word == "ospf") return Kind::setting;
  if (word == "shape") return Kind::shape;
  if (word == "nat") return Kind::nat;
  if (word == "rotate") return Kind::rotation;
  if (word == "setup") return Kind::set_up;
  if (word == "link" || word == "containers") return Kind::link;
  return word == "cluster" || word == "cluster6" ? Kind::cluster : Kind::node;
}

Result<> add_line(Topology& topology, const ConfigLine& line) {
  const auto words = words_of(line.text);
  const auto rest = std::span{words}.subspan(1);
  const std::string word = to_lower(words[0]);
  switch (kind_of(line)) {
    case Kind::node: return add_node(topology, words);
    case Kind::link: return (word == "link" ? add_link : add_containers)(topology, rest);
    case Kind::shape: return add_shape(topology, rest);
    case Kind::nat: return add_nat(topology, rest);
    case Kind::rotation: return add_rotation(topology, rest);
    case Kind::cluster: return add_cluster(topology, rest, words[0].ends_with('6'));
    case Kind::set_up: return add_set_up(topology, line.text);
    case Kind::setting: break;
  }
  if (!rest.empty()) return error("'{}' stands alone on its line", word);
  topology.has_ipv6 |= word == "ipv6";
  topology.has_defaults |= word == "defaults";
  topology.has_ospf |= word == "ospf";
  return {};
}

}  // namespace

Result<Topology> Topology::parse(std::string_view text, std::string_view file_name) {
  Topology topology{.source = std::string{text}};
  auto lines = split_config(text, file_name);
  std::ranges::stable_sort(lines, {}, kind_of);
  for (const ConfigLine& line : lines) {
    if (const auto added = add_line(topology, line); !added) return line.locate(added.error());
  }
  if (topology.nodes.empty()) return error("{} declares no node", file_name);

  auto declaration = std::ranges::find(lines, Kind::node, kind_of);
  for (const Node& node : topology.nodes) {
    if (node.interfaces.empty()) {
      return declaration->locate(error("'{0}' is on no link; add 'link {0} OTHER'", node.name));
    }
    ++declaration;
  }
  for (const ConfigLine& line : lines) {
    if (const auto expanded = topology.expand(line.text); !expanded) return line.locate(expanded.error());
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

}  // namespace translucent::testbed
