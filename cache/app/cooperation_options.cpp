#include "cache/app/cooperation_options.h"

#include "cache/app/config_checks.h"
#include "common/error.h"
#include "common/net/interfaces.h"
#include "common/text.h"
#include "common/units.h"
#include "common/wire/announcement.h"
#include "common/wire/map_message.h"
#include "icp/message.h"

namespace translucent::cache {
namespace {

/// All are sent every second, in one burst that the socket has to hold.
constexpr std::size_t max_announced_ranges = 1000;

Result<HostPort> parse_router(std::string_view text) {
  auto router = HostPort::Parser{default_announce_port}(text);
  if (router && router->port == rip_port) {
    return error("real routers would take announcements to port 520 for routes; use another");
  }
  return router;
}

Result<Endpoint> parse_group(std::string_view text) {
  auto group = Endpoint::parse(text, icp::default_port);
  const bool is_group = group && (Prefix::parse("224.0.0.0/4")->contains(group->address) ||
                                  Prefix::parse("ff00::/8")->contains(group->address));
  if (group && !is_group) return error("{} is no multicast group; write one like 239.128.0.1", group->address);
  return group;
}

Result<Peer> parse_squid(std::string_view text) {
  auto squid = Peer::parse(text);
  if (squid && squid->icp_port == 0) return error("the sidecar has to ask Squid; give its icp_port");
  return squid;
}

/// As far as that shows without a name server. The host's own name may lead to any of its addresses.
std::optional<IpAddress> address_on_this_host(const std::string& host) {
  if (host != "localhost" && equal_ignoring_case(host, host_name())) return IpAddress{};
  const auto address = IpAddress::parse(host == "localhost" ? "127.0.0.1" : host);
  if (!address) return std::nullopt;
  const bool is_own = address->is_loopback() || address->is_unspecified() ||
                      std::ranges::count(interface_addresses(), *address, &InterfaceAddress::address) > 0;
  return is_own ? std::optional{*address} : std::nullopt;
}

/// Of a sidecar and a Squid that want one port, the second to start fails, and a sidecar alone would ask itself.
Result<> check_ports_beside(const Peer& squid, const Config& config) {
  const auto address = address_on_this_host(squid.http.host);
  if (!address) return {};
  for (const auto& [option, own] : tcp_ports_of(config.fixed)) {
    if (own.port == squid.http.port && own.covers(*address)) {
      return error("--sidecar names a Squid on this host, and {} takes its HTTP port {}; give the sidecar another",
                   option, squid.http.port);
    }
  }
  for (const auto& [option, own] : udp_ports_of(config)) {
    if (own.port == squid.icp_port) {
      return error("--sidecar names a Squid on this host, and {} takes its ICP port {}; give Squid another icp_port",
                   option, squid.icp_port);
    }
  }
  return {};
}

Result<> finish_mesh(Config& config) {
  MeshSettings& mesh = config.routing.mesh;
  mesh.follows_agent = config.routing.discovery.enabled && mesh.members.empty() && !mesh.joins_none &&
                       !config.fixed.sidecar_of && !config.client.accelerated;
  config.caching.mesh_copies = mesh.copies;
  if (mesh.has_offers() && mesh.members.empty() && !(mesh.follows_agent && config.routing.keyring())) {
    return error("--mesh-prefer and --mesh-default need --mesh, or --translucent with --key-file");
  }
  if (mesh.is_by_site && mesh.copies > 1) return error("--mesh-copies needs --mesh-by object");
  const auto is_private = [&](const std::string& site) { return mesh.private_sites.has_host(site); };
  if (const auto both = std::ranges::find_if(mesh.preferred, is_private); both != mesh.preferred.end()) {
    return error("{} is in --mesh-private, so it cannot be in --mesh-prefer too", *both);
  }
  return {};
}

Result<> check_hierarchy(const Config& config) {
  const std::vector<Peer>& peers = config.routing.hierarchy.peers;
  if (config.routing.hierarchy.is_never_direct && std::ranges::none_of(peers, &Peer::is_parent)) {
    return error("--never-direct needs a --parent");
  }
  if (std::ranges::any_of(peers, &Peer::is_in_group) && !config.fixed.icp_group) {
    return error("a multicast peer needs --icp-multicast GROUP");
  }
  const bool asks = config.fixed.sidecar_of || config.fixed.icp_group || std::ranges::any_of(peers, &Peer::icp_port);
  if (asks && config.fixed.icp_port == 0) return error("queries to peers leave from --icp-port, so it cannot be 0");
  return {};
}

}  // namespace

void add_cooperation_options(Options& options, Config& config) {
  FixedConfig& fixed = config.fixed;
  options.add_list({"announce", "ROUTER[:PORT]", "offer this cache to the agent there; needs --key-file"},
                   config.announce.routers, parse_router);
  options.add_list({"announce-range", "CIDR", "offer it only for origins in this range"}, config.announce.ranges,
                   Prefix::parse);
  options.add({"sidecar", "HOST:HTTP:ICP", "store nothing, and do discovery for this Squid"}, fixed.sidecar_of,
              parse_squid);
  config.routing.hierarchy.add_options(options);
  options.add({"icp-multicast", "GROUP[:PORT]", "answer queries to this group, and ask multicast peers through it"},
              fixed.icp_group, parse_group);
  options.add({"icp-multicast-ttl", "N", "how far those queries go", "1"}, fixed.icp_group_hops, CountParser{1, 255});
  options.add_list({"map", "HOST[:PORT]", "report to this translucent-mapd, and ask it on a miss; needs --key-file"},
                   config.routing.map.servers, HostPort::Parser{default_map_port});
  options.add({"map-timeout", "TIME", "how long a request waits for it", "100ms"}, config.routing.map.timeout,
              parse_duration);
  config.routing.mesh.add_options(options);
  options.add({"mesh-port", "PORT", "the UDP port for the mesh's announcements", "3133"}, fixed.mesh_port, parse_port);
  options.add_list({"pac-cache", "HOST[:PORT]", "a cache that /proxy.pac names (default: this one)"},
                   config.client.pac_caches, HostPort::Parser{3128});
}

Result<> finish_cooperation(Config& config) {
  for (const auto& [option, is_used] : {std::pair{"--announce", !config.announce.routers.empty()},
                                        {"--map", !config.routing.map.servers.empty()},
                                        {"--mesh", !config.routing.mesh.members.empty()}}) {
    if (is_used && !config.routing.discovery.keyring) {
      return error("{} signs what it sends; give --key-file{}", option,
                   option == std::string_view{"--mesh"} ? ", or write 'none' to join no mesh" : "");
    }
  }
  if (!config.announce.routers.empty() && config.fixed.icp_ports().empty()) {
    return error("--announce needs an ICP port");
  }
  if (config.announce.ranges.size() > max_announced_ranges) {
    return error("more than {} ranges to announce", max_announced_ranges);
  }
  if (config.announce.ranges.empty()) config.announce.ranges = all_addresses();

  if (auto checked = finish_mesh(config); !checked) return checked;
  if (config.fixed.sidecar_of) {
    if (!config.fixed.directories.empty() || config.fixed.bucket.location || config.client.accelerated) {
      return error("--sidecar stores and serves nothing itself; leave out --cache-dir, --s3 and --accelerate");
    }
    if (auto apart = check_ports_beside(*config.fixed.sidecar_of, config); !apart) return apart;
    config.fixed.memory_size = 0;
    config.routing.discovery.enabled = true;
    config.client.destinations.relays_remote_clients = true;
  }
  return check_hierarchy(config);
}

}  // namespace translucent::cache
