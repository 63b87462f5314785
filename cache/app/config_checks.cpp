#include "cache/app/config_checks.h"

#include "cache/net/passed_sockets.h"
#include "common/error.h"

namespace translucent::cache {
namespace {

Result<> check_apart(std::span<const NamedPort> ports) {
  const auto takes = [](const ListenAddress& one, const ListenAddress& other) {
    return !other.address || one.covers(*other.address);
  };
  for (auto one = ports.begin(); one != ports.end(); ++one) {
    for (const auto& [option, other] : std::span{one + 1, ports.end()}) {
      if (one->second.port != other.port || (!takes(one->second, other) && !takes(other, one->second))) continue;
      return error("{} and {} both take port {}; change one of them{}", one->first, option, other.port,
                   one->first == "--listen" && option != "--listen" ? ", or write --listen none" : "");
    }
  }
  return {};
}

}  // namespace

void add_needs_and_hints(Options& options) {
  for (const char* name : {"disk-size", "disk-free"}) options.add_need(name, {"cache-dir"});
  for (const char* name : {"max-intercepts", "next-hop-ttl", "discovery-timeout", "trust-next-hop"})
    options.add_need(name, {"translucent", "sidecar"});
  for (const char* name : {"peer-timeout", "origin-echo"}) options.add_need(name, {"parent", "sibling"});
  options.add_need("authority", {"decrypt"});
  options.add_need("tls-certificate", {"tls-listen"});
  options.add_need("announce-range", {"announce"});
  options.add_need("map-timeout", {"map"});
  for (const char* name : {"mesh-name", "mesh-by", "mesh-copies"}) options.add_need(name, {"mesh", "translucent"});
  options.add_need("mesh-private", {"mesh", "translucent", "s3"});
  options.add_need("icp-multicast-ttl", {"icp-multicast"});

  options.add_hint({"acl", "cache-mem", "cache-peer", "http-access", "http-port", "maximum-object-size",
                    "refresh-pattern", "ssl-bump"},
                   "that is Squid's; convert a squid.conf with 'translucent import-squid FILE'");
  options.add_hint({"port", "bind", "address", "host", "-p"}, "to choose where it serves, write --listen [ADDR:]PORT");
  options.add_hint({"upstream", "proxy", "upstream-proxy"},
                   "for another proxy to go through, write --parent HOST:PORT:0");
  options.add_hint({"cache-size", "size", "max-size"},
                   "the sizes are --disk-size, --memory-size and --max-object-size");
  options.add_hint({"htpasswd", "auth", "password-file", "users"}, "for passwords, write --proxy-users FILE");
  options.add_hint({"no-cache", "no-store"}, "to keep a host out of the store, write --never-store HOST");
  options.add_hint({"-c", "-f"}, "for a file of options, write --config FILE");
}

void add_passed_ports(Ports& ports, bool has_listen_option) {
  const Ports given = ports;
  bool has_any = false;
  for (const PassedSocket& passed : passed_sockets()) {
    if (passed.type != SOCK_STREAM || passed.is_stored()) continue;
    has_any = true;
    const auto has_port = [&](const auto& places) {
      return std::ranges::count(places, passed.place.port, &ListenAddress::port) > 0;
    };
    if (!has_port(given.listen) && !has_port(given.intercept_listen) && !has_port(given.tls_listen))
      ports.listen.push_back(passed.place);
  }
  if (!has_any && !has_listen_option) ports.listen.push_back({.port = 3128});
}

std::vector<NamedPort> tcp_ports_of(const FixedConfig& fixed) {
  std::vector<NamedPort> tcp;
  for (const auto& [option, places] : {std::pair{"--listen", &fixed.listen},
                                       {"--intercept-listen", &fixed.intercept_listen},
                                       {"--tls-listen", &fixed.tls_listen}}) {
    for (const ListenAddress& place : *places) tcp.emplace_back(option, place);
  }
  if (fixed.admin) tcp.emplace_back("--admin", ListenAddress{fixed.admin->address, fixed.admin->port});
  return tcp;
}

std::vector<NamedPort> udp_ports_of(const Config& config) {
  const FixedConfig& fixed = config.fixed;
  std::vector<NamedPort> udp;
  for (const std::uint16_t port : fixed.icp_ports())
    udp.emplace_back(port == fixed.icp_port ? "--icp-port" : "--bypass-port", ListenAddress{.port = port});
  if (!config.routing.mesh.members.empty()) udp.emplace_back("--mesh-port", ListenAddress{.port = fixed.mesh_port});
  return udp;
}

Result<> check_ports(const Config& config) {
  const FixedConfig& fixed = config.fixed;
  if (fixed.listen.empty() && fixed.intercept_listen.empty() && fixed.tls_listen.empty())
    return error("--listen none leaves no port to serve; give --intercept-listen or --tls-listen");
  const Result<> apart = check_apart(tcp_ports_of(fixed));
  return apart ? check_apart(udp_ports_of(config)) : apart;
}

// Whoever checks may be another user than the cache's, so only what no user could do is refused.
Result<> Config::check_files() const {
  namespace fs = std::filesystem;
  std::error_code unknown;
  if (const fs::path log = access_log.empty() ? "" : fs::absolute(access_log, unknown); !log.empty()) {
    const fs::file_type holder = fs::status(log.parent_path(), unknown).type();
    if (holder != fs::file_type::directory && holder != fs::file_type::none) {
      return error("--access-log: {} is not a directory; make it, or name a file elsewhere",
                   log.parent_path().string());
    }
    if (is_directory(log, unknown)) return error("--access-log: {} is a directory; name a file in it", access_log);
  }
  // One of several disks may be failing, and the cache would still start.
  for (fs::path part = fixed.directories.size() == 1 ? fixed.directories.front() : ""; part.has_relative_path();
       part = part.parent_path()) {
    if (exists(part, unknown) && !is_directory(part, unknown))
      return error("--cache-dir: {} is not a directory", part.string());
  }
  return {};
}

}  // namespace translucent::cache
