#include "netns-testbed/wiring.h"

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/text.h"
#include "netns-testbed/autoconfiguration.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/routes.h"

namespace translucent::testbed {
namespace {

/// A number for the bridge's end of a cable. As its index, it differs from that of the node's end; where the two are
/// equal, the kernel may sit on the news of the carrier for a second.
std::size_t port_number(const Interface& interface) {
  return 10'000 + interface.link * 256 + interface.address.v4()[3];
}

/// The node that has a link's bridge. Empty for an ordinary link.
std::string container_host_of(const Link& link) {
  return link.is_for_containers ? link.members.front() : "";
}

std::string_view place_of_bridge(std::string_view container_host) {
  return container_host.empty() ? OwnedSite::wires : container_host;
}

std::string bridge_name(std::size_t link, std::string_view container_host) {
  return container_host.empty() ? fmt::format("link{}", link) : "docker0";
}

/// For the bridges in one place, and their cables.
std::string bridge_commands(const Site& site, const Topology& topology, std::string_view container_host) {
  std::string commands;
  for (std::size_t link = 0; link < topology.links.size(); ++link) {
    if (container_host_of(topology.links[link]) != container_host) continue;
    const std::string bridge = bridge_name(link, container_host);
    commands += fmt::format("link add {} up type bridge mcast_snooping 0\n", bridge);
    for (const std::string& member : topology.links[link].members) {
      if (member == container_host) continue;
      const Interface& own = *topology.node(member).interface_on(link);
      if (own.shape.round_trip > 0s) {
        commands += fmt::format("link set port{} up master {}\n", port_number(own), bridge);
        continue;
      }
      commands += fmt::format("link add port{0} index {0} up master {1} type veth peer name {2} netns {3}\n",
                              port_number(own), bridge, own.name, site.network_file(member).string());
    }
  }
  return commands;
}

std::string node_commands(const Topology& topology, const Node& node) {
  std::string commands = "link set lo up\n";
  for (const Interface& own : node.interfaces) {
    commands += fmt::format("address add {0}/{1} dev {2}\nlink set {2} up\n", own.address,
                            topology.links[own.link].subnet.length, own.name);
    if (own.address6) commands += fmt::format("address add {}/64 dev {}\n", *own.address6, own.name);
  }
  for (const IpAddress& address : node.rotating) {
    commands +=
        fmt::format("address add {}/{} dev {}\n", address, address.is_v4() ? 24 : 64, node.interfaces.front().name);
  }
  if (topology.has_ospf && node.forwards()) return commands;
  std::vector<Route> routes = routes_of(topology, node);
  if (topology.has_defaults && !node.is_router()) {
    routes = with_default_routes(std::move(routes), hears_advertisements(topology, node));
  }
  for (const Route& route : routes) commands += fmt::format("route add {} via {}\n", route.destination, route.gateway);
  return commands;
}

/// Whether br_netfilter, where the machine has it, shows the firewall what the bridges in `place` carry.
void set_bridge_filter(const Site& site, std::string_view place, bool is_on) {
  site.inside(place, [&] {
    for (const std::string tables : {"arptables", "iptables", "ip6tables"}) {
      const std::filesystem::path setting = "/proc/sys/net/bridge/bridge-nf-call-" + tables;
      if (exists(setting)) write_file(setting, is_on ? "1" : "0");
    }
  });
}

/// A new namespace inherits several of these from the machine, and a test must not depend on it.
void set_sysctls(const Site& site, const Node& node, bool has_defaults) {
  const auto set_for_interfaces = [&](std::string_view family, std::string_view key, std::string_view value) {
    for (const char* interfaces : {"all", "default"}) {
      set_sysctl(site, node.name, fmt::format("net.{}.conf.{}.{}", family, interfaces, key), value);
    }
  };
  const char* if_defaults = has_defaults ? "1" : "0";
  set_sysctl(site, node.name, "net.ipv4.ip_forward", node.forwards() ? "1" : "0");
  set_sysctl(site, node.name, "net.ipv4.icmp_ratemask", "0");
  set_for_interfaces("ipv4", "rp_filter", has_defaults ? "2" : "0");  // Loose, as systemd sets it.
  set_for_interfaces("ipv4", "send_redirects", if_defaults);
  if (has_defaults) set_for_interfaces("ipv4", "accept_redirects", "1");
  if (has_defaults || node.has_containers) set_bridge_filter(site, node.name, true);
  const bool has_ipv6 = node.interfaces.front().address6.has_value();
  // Or link-local addresses would still be coming up when the test begins.
  if (has_defaults && !has_ipv6 && std::filesystem::exists("/proc/sys/net/ipv6"))
    set_for_interfaces("ipv6", "disable_ipv6", "1");
  if (!has_ipv6) return;
  set_sysctl(site, node.name, "net.ipv6.conf.all.forwarding", node.forwards() ? "1" : "0");
  set_sysctl(site, node.name, "net.ipv6.icmp.ratelimit", "0");
  set_for_interfaces("ipv6", "disable_ipv6", "0");
  set_for_interfaces("ipv6", "accept_dad", if_defaults);
  set_for_interfaces("ipv6", "accept_ra", "1");
  set_for_interfaces("ipv6", "router_solicitation_delay", "0");  // It only adds a random wait to duplicate detection.
}

void wait_for_ports(const Site& site, std::string_view container_host) {
  const auto all_forward = [&] {
    const std::string ports = site.run(place_of_bridge(container_host), {"bridge", "link"}).out;
    return ports.find("state disabled") == std::string::npos;
  };
  if (!eventually(all_forward)) fail("the testbed's links did not come up");
}

void run_set_up(const Site& site, std::string_view node, const std::string& command) {
  const Outcome outcome = site.run(node, {"sh", "-ec", command});
  if (outcome.exit_code != 0) fail("cannot set up {}: '{}' says: {}", node, command, cut(outcome.err, '\n').first);
}

/// As Docker does it.
void shield_containers(const Site& site, const Link& link) {
  for (const auto& subnet : {std::optional{link.subnet}, link.subnet6}) {
    if (!subnet) continue;
    run_set_up(
        site, container_host_of(link),
        fmt::format(
            "{0} -w -t nat -A POSTROUTING -s {1} ! -o docker0 -j MASQUERADE\n"
            "{0} -w -A FORWARD ! -i docker0 -o docker0 -m conntrack ! --ctstate RELATED,ESTABLISHED,DNAT -j DROP",
            subnet->base.is_v4() ? "iptables" : "ip6tables", *subnet));
  }
}

void masquerade(const Site& site, std::string_view node, const Interface& own) {
  // The router's own packets, such as OSPF's, stay as they are.
  const std::string rule =
      fmt::format("-w -t nat -A POSTROUTING -o {} -m addrtype ! --src-type LOCAL -j MASQUERADE", own.name);
  run_set_up(site, node, "iptables " + rule);
  if (own.address6) run_set_up(site, node, "ip6tables " + rule);
}

std::list<DelayLine> lay_delay_lines(const Site& site, const Topology& topology) {
  std::list<DelayLine> lines;
  for (const Node& node : topology.nodes) {
    for (const Interface& own : node.interfaces) {
      if (own.shape.round_trip == 0s) continue;
      const DelayLine::End port{OwnedSite::wires, fmt::format("port{}", port_number(own))};
      lines.emplace_back(site, DelayLine::End{node.name, own.name}, port, own.shape.round_trip);
    }
  }
  return lines;
}

}  // namespace

std::list<DelayLine> wire(const Site& site, const Topology& topology) {
  Words container_hosts{""};
  for (const Node& node : topology.nodes) {
    set_sysctls(site, node, topology.has_defaults);
    if (node.has_containers) container_hosts.push_back(node.name);
  }
  std::list<DelayLine> delay_lines = lay_delay_lines(site, topology);
  for (const auto& host : container_hosts) run_ip(site, place_of_bridge(host), bridge_commands(site, topology, host));
  set_bridge_filter(site, OwnedSite::wires, false);  // It would check, drop and delay packets as no cable does.
  for (const Node& node : topology.nodes) run_ip(site, node.name, node_commands(topology, node));
  for (const auto& host : container_hosts) wait_for_ports(site, host);

  if (topology.has_defaults && topology.has_ipv6) autoconfigure(site, topology);
  for (const Link& link : topology.links) {
    if (link.is_for_containers) shield_containers(site, link);
  }
  for (const Node& node : topology.nodes) {
    for (const Interface& own : node.interfaces) {
      if (own.shape.bits_per_second > 0) limit_rate(site, node.name, own, own.shape.bits_per_second);
      if (own.masquerades) masquerade(site, node.name, own);
    }
  }
  for (const auto& [node, text] : topology.set_up) {
    run_set_up(site, node, valid(topology.expand(text, site.files().string())));
  }
  return delay_lines;
}

void unplug(const Site& site, const Interface& interface) {
  const std::string host = container_host_of(site.topology().links.at(interface.link));
  run_ip(site, place_of_bridge(host), fmt::format("link set port{} nomaster\n", port_number(interface)));
}

void plug(const Site& site, const Interface& interface) {
  const std::string host = container_host_of(site.topology().links.at(interface.link));
  run_ip(site, place_of_bridge(host),
         fmt::format("link set port{} master {}\n", port_number(interface), bridge_name(interface.link, host)));
  wait_for_ports(site, host);
}

void limit_rate(const Site& site, std::string_view node, const Interface& interface, std::uint64_t bits_per_second) {
  // A burst of 10 ms makes up for a timer that fires late. A packet that would queue for over 200 ms is dropped.
  const std::string queue = fmt::format("root tbf rate {}bit burst {} latency 200ms", bits_per_second,
                                        std::max<std::uint64_t>(bits_per_second / 8 / 100, 4096));
  run_set_up(site, node, fmt::format("tc qdisc replace dev {} {}", interface.name, queue));
  run_set_up(site, OwnedSite::wires, fmt::format("tc qdisc replace dev port{} {}", port_number(interface), queue));
  // TCP keeps about two packets of each connection in its own host's queue. With segmentation offload, those of one
  // that found the link idle are up to 20 times as large, and it would starve the rest. So none may take over 1 ms.
  const auto segments = std::clamp<std::uint64_t>(bits_per_second / 8 / 1000 / 1500, 1, 65535);
  run_ip(site, node, fmt::format("link set {} gso_max_segs {}\n", interface.name, segments));
}

std::uint64_t bytes_carried(const Site& site, std::string_view node, const Interface& interface) {
  std::string table;
  site.inside(node, [&] { table = valid(read_small_file("/proc/thread-self/net/dev")); });
  for (const auto line : split(table, "\n")) {
    const auto columns = split(line, " :");
    if (columns.at(0) != interface.name) continue;
    const auto received = parse_number<std::uint64_t>(columns.at(1));
    const auto sent = parse_number<std::uint64_t>(columns.at(9));
    return received.value() + sent.value();
  }
  fail("{} has no interface {}", node, interface.name);
}

void run_ip(const Site& site, std::string_view node, std::string_view commands) {
  const Outcome outcome = site.run(node, {"ip", "-batch", "-"}, commands);
  if (outcome.exit_code == 127) fail("cannot run ip; install the package iproute2");
  if (outcome.exit_code != 0) fail("cannot set up {}: {}", node, cut(outcome.err, '\n').first);
}

void set_sysctl(const Site& site, std::string_view node, std::string_view key, std::string_view value) {
  const std::string file = fmt::format("/proc/sys/{}", fmt::join(split(key, "."), "/"));
  site.inside(node, [&] { write_file(file, value); });
}

}  // namespace translucent::testbed
