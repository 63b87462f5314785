#include "netns-testbed/wiring.h"

#include "common/error.h"
#include "common/text.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/routes.h"

namespace translucent::testbed {
namespace {

/// A number for the bridge's end of a cable. As its index, it differs from that of the node's end; where the two are
/// equal, the kernel may sit on the news of the carrier for a second.
std::size_t port_number(const Interface& interface) {
  return 10'000 + interface.link * 256 + interface.address.v4()[3];
}

std::string wires_commands(const Site& site, const Topology& topology) {
  std::string commands;
  for (std::size_t link = 0; link < topology.links.size(); ++link) {
    commands += fmt::format("link add link{} up type bridge mcast_snooping 0\n", link);
  }
  for (const Node& node : topology.nodes) {
    for (const Interface& own : node.interfaces) {
      commands += fmt::format("link add port{0} index {0} up master link{1} type veth peer name {2} netns {3}\n",
                              port_number(own), own.link, own.name, site.network_file(node.name).string());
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
  for (const auto& [destination, gateway] : routes_of(topology, node)) {
    commands += fmt::format("route add {} via {}\n", destination, gateway);
  }
  return commands;
}

/// A new namespace inherits several of these from the machine, and a test must not depend on it.
void set_sysctls(const Site& site, const Node& node) {
  set_sysctl(site, node.name, "net.ipv4.ip_forward", node.forwards() ? "1" : "0");
  set_sysctl(site, node.name, "net.ipv4.icmp_ratemask", "0");
  for (const char* interfaces : {"all", "default"}) {
    set_sysctl(site, node.name, fmt::format("net.ipv4.conf.{}.rp_filter", interfaces), "0");
    set_sysctl(site, node.name, fmt::format("net.ipv4.conf.{}.send_redirects", interfaces), "0");
  }
  if (!node.interfaces.front().address6) return;
  set_sysctl(site, node.name, "net.ipv6.conf.all.forwarding", node.forwards() ? "1" : "0");
  set_sysctl(site, node.name, "net.ipv6.icmp.ratelimit", "0");
  for (const char* interfaces : {"all", "default"}) {
    set_sysctl(site, node.name, fmt::format("net.ipv6.conf.{}.disable_ipv6", interfaces), "0");
    set_sysctl(site, node.name, fmt::format("net.ipv6.conf.{}.accept_dad", interfaces), "0");
  }
}

/// Where the machine has br_netfilter, a bridge would check, drop and delay packets as no cable does.
void bypass_bridge_filter(const Site& site) {
  site.inside(OwnedSite::wires, [] {
    for (const std::string tables : {"arptables", "iptables", "ip6tables"}) {
      const std::filesystem::path setting = "/proc/sys/net/bridge/bridge-nf-call-" + tables;
      if (exists(setting)) write_file(setting, "0");
    }
  });
}

void wait_for_ports(const Site& site) {
  const auto all_forward = [&] {
    const std::string ports = site.run(OwnedSite::wires, {"bridge", "link"}).out;
    return ports.find("state disabled") == std::string::npos;
  };
  if (!eventually(all_forward)) fail("the testbed's links did not come up");
}

}  // namespace

void wire(const Site& site, const Topology& topology) {
  for (const Node& node : topology.nodes) set_sysctls(site, node);
  run_ip(site, OwnedSite::wires, wires_commands(site, topology));
  bypass_bridge_filter(site);
  for (const Node& node : topology.nodes) run_ip(site, node.name, node_commands(topology, node));
  wait_for_ports(site);
}

void unplug(const Site& site, const Interface& interface) {
  run_ip(site, OwnedSite::wires, fmt::format("link set port{} nomaster\n", port_number(interface)));
}

void plug(const Site& site, const Interface& interface) {
  run_ip(site, OwnedSite::wires,
         fmt::format("link set port{} master link{}\n", port_number(interface), interface.link));
  wait_for_ports(site);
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
