#include "cache/config.h"

#include <sched.h>

#include <climits>

#include "common/admin_server.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

Result<Duration> parse_timeout(std::string_view text) {
  auto timeout = parse_duration(text);
  if (timeout && *timeout == 0s) return error("a time-out of 0 would fail every request; write one like 30s");
  return timeout;
}

std::string host_name() {
  std::array<char, HOST_NAME_MAX + 1> name{};
  gethostname(name.data(), name.size() - 1);
  return name.data();
}

unsigned usable_cores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? static_cast<unsigned>(CPU_COUNT(&cores)) : 1;
}

void add_discovery_options(Options& options, DiscoverySettings& discovery) {
  options.add_switch("translucent", "on a miss, ask the network for a cache on the way to the origin",
                     discovery.enabled);
  options.add({"max-intercepts", "N", "how many such caches a request may pass through", "3"}, discovery.max_intercepts,
              CountParser{0, 64});
  options.add({"next-hop-ttl", "TIME", "how long to remember an answer; 0 asks on every miss", "60s"},
              discovery.next_hop_ttl, parse_duration);
  options.add({"discovery-timeout", "TIME", "how long a request waits for an answer", "100ms"}, discovery.timeout,
              parse_duration);
  options.add_list({"trust-next-hop", "CIDR", "where a named cache may be (default: private ranges)"},
                   discovery.trusted, Prefix::parse);
  options.add({"key-file", "FILE", "take only answers that are signed with a key in FILE"}, discovery.keyring,
              Keyring::load);
}

}  // namespace

Options Config::options() {
  Options options;
  options.add_list({"listen", "[ADDR:]PORT", "where to serve HTTP", "3128"}, fixed.listen, ListenAddress::parse);
  options.add({"icp-port", "PORT", "where to answer ICP, on every address; 0 for nowhere", "3130"}, fixed.icp_port,
              CountParser{0, 65535});
  options.add_list({"allow", "CIDR", "who may use the cache (default: loopback and private ranges)"}, allowed_clients,
                   Prefix::parse);
  options.add_list({"connect-port", "PORT", "where CONNECT may go", "443"}, connect_ports, parse_port);
  add_discovery_options(options, discovery);
  options.add({"memory-size", "SIZE", "memory for stored responses; one may take half", "256M"}, fixed.memory_size,
              parse_size);
  options.add({"threads", "N", "worker threads (default: one for each core)"}, fixed.threads, CountParser{1, 1024});
  options.add({"name", "NAME", "this cache in Via and Cache-Status (default: the host name)"}, fixed.name, parse_text);
  options.add({"max-connections", "N", "client connections in all", "50000"}, connections.in_all,
              CountParser{1, 10'000'000});
  options.add({"max-connections-per-client", "N", "connections from one address", "20000"}, connections.per_client,
              CountParser{1, 10'000'000});
  options.add({"client-timeout", "TIME", "how long a client may idle, stall, or take over a head", "60s"},
              client_timeout, parse_timeout);
  options.add({"connect-timeout", "TIME", "how long to try to reach a server", "10s"}, connect_timeout, parse_timeout);
  options.add({"response-timeout", "TIME", "how long a server may be silent", "2m"}, response_timeout, parse_timeout);
  options.add({"drain-timeout", "TIME", "how long SIGTERM waits for transfers to end", "60s"}, drain_timeout,
              parse_duration);
  add_admin_option(options, fixed.admin, "127.0.0.1:9128");
  return options;
}

Result<> Config::finish() {
  if (fixed.name.empty()) fixed.name = host_name();
  if (fixed.threads == 0) fixed.threads = usable_cores();
  if (discovery.trusted.empty()) discovery.trusted = private_ranges();
  if (allowed_clients.empty()) {
    allowed_clients = loopback_ranges();
    std::ranges::copy(private_ranges(), std::back_inserter(allowed_clients));
  }
  return {};
}

}  // namespace translucent::cache
