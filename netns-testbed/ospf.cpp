#include "netns-testbed/ospf.h"

#include "common/error.h"
#include "common/text.h"
#include "netns-testbed/daemons.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/routes.h"

namespace translucent::testbed {
namespace {

std::string ospf_interfaces(const Topology& topology, const Node& router) {
  std::string text;
  for (const Interface& own : router.interfaces) {
    const Link& link = topology.links[own.link];
    if (link.is_for_containers) continue;
    const auto routers =
        std::ranges::count_if(link.members, [&](auto& name) { return topology.node(name).forwards(); });
    // Two routers need not wait to elect a designated one.
    const char* kind = routers == 2 ? "type ptp" : "type broadcast";
    text += fmt::format("    interface \"{}\" {{ {}; cost 1; hello 1; dead 3; wait 2; retransmit 2; }};\n", own.name,
                        routers == 1 ? "stub" : kind);
  }
  return text;
}

std::string bird_config(const Topology& topology, const Node& router) {
  constexpr std::string_view one_family = R"(protocol kernel {{
  {0} {{
    export where ospf_metric1 > 1;  # The kernel has the router's own subnets.
  }};
}}
protocol ospf {1} {{
  ecmp no;
  area 0 {{
{2}  }};
}}
)";
  const std::string interfaces = ospf_interfaces(topology, router);
  std::string text = fmt::format("log stderr all;\nrouter id {};\nprotocol device {{}}\n", router.address());
  text += fmt::format(one_family, "ipv4", "v2", interfaces);
  if (topology.has_ipv6) text += fmt::format(one_family, "ipv6", "v3", interfaces);
  return text;
}

std::filesystem::path bird_file(const Site& site, std::string_view router, std::string_view kind) {
  return site.directory() / "ospf" / fmt::format("{}.{}", router, kind);
}

/// Whether a router on the link of `own` is one link nearer to the destination of `shortest`.
bool leads_nearer(const Topology& topology, const Interface& own, const Route& shortest) {
  return std::ranges::any_of(topology.links[own.link].members, [&](const std::string& name) {
    const Node& neighbour = topology.node(name);
    if (!neighbour.forwards()) return false;
    const std::vector<Route> routes = routes_of(topology, neighbour);
    const auto onward = std::ranges::find(routes, shortest.destination, &Route::destination);
    return onward == routes.end() || onward->links < shortest.links;  // It has no route to a subnet that it is on.
  });
}

/// A subnet to which the router's kernel has no route yet, or only a detour.
std::optional<Prefix> missing_route(const Site& site, const Topology& topology, const Node& router) {
  const std::string table = site.run(router.name, {"ip", "route", "show", "table", "all", "proto", "bird"}).out;
  std::map<std::string_view, std::string_view> devices;
  for (const auto line : split(table, "\n")) {
    const auto words = split(line);
    if (const auto dev = std::ranges::find(words, "dev"); words.end() - dev >= 2) devices.emplace(words[0], dev[1]);
  }
  for (const Route& route : routes_of(topology, router)) {
    const auto device = devices.find(route.destination.to_string());
    if (device == devices.end()) return route.destination;
    const auto own = std::ranges::find(router.interfaces, device->second, &Interface::name);
    if (own == router.interfaces.end() || !leads_nearer(topology, *own, route)) return route.destination;
  }
  return std::nullopt;
}

}  // namespace

Ospf::Ospf(const Site& site, const Topology& topology) {
  if (!topology.has_ospf) return;
  std::filesystem::create_directory(site.directory() / "ospf");
  for (const Node& router : topology.nodes) {
    if (!router.forwards()) continue;
    const auto file = [&](std::string_view kind) { return bird_file(site, router.name, kind); };
    write_file(file("conf"), bird_config(topology, router));
    birds_.emplace(router.name,
                   site.spawn(router.name, {"bird", "-f", "-c", file("conf"), "-s", file("socket")}, file("log")));
  }
}

void Ospf::wait_for_routes(const Site& site, const Topology& topology) {
  const Instant deadline = Clock::now() + 2 * patience;
  for (auto& [name, bird] : birds_) {
    while (const auto missing = missing_route(site, topology, topology.node(name))) {
      if (bird.exit_code() == 127) fail("cannot run bird, which the line 'ospf' needs; install the package bird2");
      if (bird.exit_code()) fail("BIRD has ended on {}: {}", name, trim(read_log(bird_file(site, name, "log"))));
      if (Clock::now() > deadline) fail("OSPF gives {} no shortest route to {}", name, *missing);
      std::this_thread::sleep_for(200ms);  // Each look costs a process.
    }
  }
}

}  // namespace translucent::testbed
