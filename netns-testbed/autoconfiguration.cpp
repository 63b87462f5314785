#include "netns-testbed/autoconfiguration.h"

#include <net/if.h>
#include <netinet/icmp6.h>

#include <bit>

#include "common/bytes.h"
#include "common/error.h"

namespace translucent::testbed {
namespace {

std::array<std::uint8_t, 48> advertisement_of(const Prefix& subnet) {
  std::array<std::uint8_t, 48> packet{};
  ByteWriter out{packet};
  out.number(std::uint32_t{ND_ROUTER_ADVERT} << 24);  // The kernel adds the checksum.
  out.number(std::uint16_t{0});                       // No hop limit, and no flags.
  out.number(std::uint16_t{UINT16_MAX});              // The router's lifetime.
  out.number(std::uint64_t{0});                       // No timers.
  out.bytes(std::array<std::uint8_t, 4>{ND_OPT_PREFIX_INFORMATION, 4, static_cast<std::uint8_t>(subnet.length),
                                        ND_OPT_PI_FLAG_ONLINK | ND_OPT_PI_FLAG_AUTO});
  out.number(std::uint64_t{UINT64_MAX});  // Valid and preferred for ever.
  out.number(std::uint32_t{0});
  out.bytes(subnet.base.v6());
  return packet;
}

/// In the router's own network.
void advertise(const Interface& interface, const Prefix& subnet) {
  const Descriptor raw{checked(socket(AF_INET6, SOCK_RAW | SOCK_CLOEXEC, IPPROTO_ICMPV6), "open a raw socket")};
  const int hop_limit = 255;
  setsockopt(raw.get(), IPPROTO_IPV6, IPV6_MULTICAST_HOPS, &hop_limit, sizeof hop_limit);
  const sockaddr_in6 all_nodes{AF_INET6, 0, 0, std::bit_cast<in6_addr>(IpAddress::parse("ff02::1")->v6()),
                               if_nametoindex(interface.name.c_str())};
  const auto packet = advertisement_of(subnet);
  checked(sendto(raw.get(), packet.data(), packet.size(), 0, reinterpret_cast<const sockaddr*>(&all_nodes),
                 sizeof all_nodes),
          "send a router advertisement");
}

/// Until the node's addresses include `wanted`, and none is tentative.
void wait_for_addresses(const Site& site, const Node& node, std::string_view wanted) {
  const auto is_ready = [&] {
    const std::string addresses = site.run(node.name, {"ip", "-6", "address"}).out;
    return addresses.find(wanted) != std::string::npos && addresses.find("tentative") == std::string::npos;
  };
  if (!eventually(is_ready)) fail("{} did not get its IPv6 addresses", node.name);
}

}  // namespace

bool hears_advertisements(const Topology& topology, const Node& node) {
  const auto has_router = [&](const Interface& own) {
    const Link& link = topology.links[own.link];
    return !link.is_for_containers &&
           std::ranges::any_of(link.members, [&](const auto& member) { return topology.node(member).is_router(); });
  };
  return topology.has_defaults && !node.forwards() && std::ranges::any_of(node.interfaces, has_router);
}

void autoconfigure(const Site& site, const Topology& topology) {
  for (const Node& node : topology.nodes) wait_for_addresses(site, node, "scope link");
  for (const Node& node : topology.nodes) {
    for (const Interface& own : node.interfaces) {
      const Link& link = topology.links[own.link];
      if (!node.is_router() || link.is_for_containers) continue;
      site.inside(node.name, [&] { advertise(own, link.subnet6.value()); });
    }
  }
  for (const Node& node : topology.nodes) {
    if (hears_advertisements(topology, node)) wait_for_addresses(site, node, "mngtmpaddr");
  }
}

}  // namespace translucent::testbed
