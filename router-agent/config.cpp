#include "router-agent/config.h"

#include <net/if.h>
#include <pwd.h>

#include <set>

#include "common/daemon/admin_ports.h"
#include "common/daemon/admin_server.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::agent {
namespace {

Result<Policy> parse_policy(std::string_view text) {
  for (const Policy policy : {Policy::round_robin, Policy::hash, Policy::least_load}) {
    if (equal_ignoring_case(text, name_of(policy))) return policy;
  }
  return error("'{}' is not a policy; use round-robin, hash or least-load", text);
}

Result<Duration> parse_probe_interval(std::string_view text) {
  auto interval = parse_duration(text);
  if (interval && *interval > 0s && *interval < 10ms) {
    return error("'{}' is too short; write 10ms or more, or 0 for no probes", text);
  }
  return interval;
}

Result<Duration> parse_seconds_or_more(std::string_view text) {
  auto timeout = parse_duration(text);
  if (timeout && *timeout < 1s) return error("'{}' is too short; write 1s or more", text);
  return timeout;
}

Result<std::uint16_t> parse_announce_port(std::string_view text) {
  auto port = text == "0" ? Result<std::uint16_t>{0} : parse_port(text);
  if (port && *port == rip_port) {
    return error("real routers would take announcements to port 520 for routes; use another");
  }
  return port;
}

Result<std::string> parse_iptables(std::string_view text) {
  if (text.find("iptables") == std::string_view::npos) {
    return error("'{}' is no iptables; write one like iptables-legacy", text);
  }
  return std::string{text};
}

Result<std::string> parse_user(std::string_view text) {
  std::string name{text};
  if (getpwnam(name.c_str()) == nullptr) return error("there is no user '{}'", text);
  return name;
}

Result<std::string> parse_interface(std::string_view text) {
  if (text.empty() || text.size() >= IFNAMSIZ || text.find_first_of("/: \t") != std::string_view::npos) {
    return error("'{}' cannot be an interface's name; write one like eth0", text);
  }
  return std::string{text};
}

Result<> load_caches(Config& config) {
  if (config.database_file.empty()) {
    if (!config.caches.empty() || config.rules.is_edge || config.takes_announcements()) return {};
    return error("no cache to name; give --cache ADDR or --database FILE");
  }
  if (!config.caches.empty()) return error("--cache and --database exclude each other; put all caches in the file");

  const auto lines = read_config(config.database_file);
  if (!lines) return lines.error();
  auto listed = parse_caches(*lines);
  if (!listed) return listed.error();
  config.caches = std::move(*listed);
  return {};
}

}  // namespace

Options Config::options() {
  Options options;
  options.add_list({"cache", "'HOST[:ICP_PORT] [SETTING]...'",
                    "a cache beside this router. The settings are weight=N, ranges=CIDR,..., draining, "
                    "members=ADDR,..., icp-port=PORT and lifetime=TIME"},
                   caches, Cache::parse);
  options.add({"database", "FILE", "read the caches from FILE, one a line"}, database_file, parse_text);
  options.add({"policy", "round-robin|hash|least-load", "how to choose among the caches", "round-robin"},
              directory.policy, parse_policy);
  options.add({"probe-interval", "TIME", "how often to ask each cache how it is; 0 for never", "500ms"},
              directory.probe_interval, parse_probe_interval);
  options.add({"resolve-interval", "TIME", "how often to look the caches' names up", "10s"}, resolve_interval,
              parse_seconds_or_more);
  options.add({"vrf", "NAME", "the VRF in which to probe the caches and hear them"}, fixed.vrf, parse_interface);
  options.add({"key-file", "FILE", "sign answers, and take announcements that are signed"}, rules.keyring,
              Keyring::load);
  options.add({"announce-port", "PORT", "where to take them; 0 for nowhere", "5200"}, fixed.announce_port,
              parse_announce_port);
  options.add({"announce-timeout", "TIME", "how long an announcement holds", "10s"}, directory.announce_timeout,
              parse_seconds_or_more);
  options.add_each({"clients", "CIDR|private", "whose queries to answer (default: private)"},
                   [this](std::string_view text) { return add_ranges(rules.clients, text); });
  options.add_list({"exempt", "CIDR", "let queries from or to this range pass"}, rules.exempt, Prefix::parse);
  options.add({"rate-limit", "N", "answers a second to one address; 0 for any number", "50000"}, rules.rate_limit,
              CountParser{0, 100'000'000});
  options.add_need("announce-port", {"key-file"});
  options.add_need("announce-timeout", {"key-file"});
  options.add_switch("edge", "answer 'no cache ahead' rather than let a query leave the network", rules.is_edge);
  options.add_switch("fail-closed", "with --edge: drop queries while the agent is down", fixed.fails_closed);
  options.add({"pass-dscp", "N", "mark the ICP that leaves this host, for a router that sends ICP here"}, pass_dscp,
              CountParser{1, 63});
  options.add_switch("forward", "also send each query on to the cache that is named", rules.forwards);
  options.add({"bypass-port", "PORT", "name this ICP port for listed caches, in place of 3130"}, bypass_port,
              parse_port);
  options.add_list({"fast-path", "INTERFACE", "answer its plain queries in the kernel, before the firewall"},
                   fixed.fast_path, parse_interface);
  options.add({"queue", "N", "the first netfilter queue to use", "3130"}, fixed.first_queue, CountParser{0, 65535});
  options.add({"threads", "N", "how many queues, each with a thread", "1"}, fixed.threads, CountParser{1, 256});
  options.add_switch("no-rule", "leave the firewall alone; your own rule fills the queue", fixed.no_rule);
  options.add({"iptables", "PROGRAM", "add the rule with this and its twin for IPv6, not in a table of its own"},
              fixed.iptables, parse_iptables);
  options.add({"user", "NAME", "become this user after starting"}, fixed.user, parse_user);
  add_admin_option(options, fixed.admin, default_admin<agent_admin_port>());
  return options;
}

Result<> Config::finish() {
  if (fixed.first_queue + fixed.threads > 65536) return error("the last queue would be past 65535; lower --queue");
  if (fixed.fails_closed && !rules.is_edge) return error("--fail-closed is for the edge; add --edge");
  if (fixed.no_rule && pass_dscp) return error("--pass-dscp is a firewall rule; with --no-rule, set the DSCP in yours");
  if (rules.clients.empty()) rules.clients = private_ranges();
  if (auto loaded = load_caches(*this); !loaded) return loaded;

  std::ranges::sort(fixed.fast_path);
  if (const auto twice = std::ranges::adjacent_find(fixed.fast_path); twice != fixed.fast_path.end()) {
    return error("--fast-path {} is given twice; keep one", *twice);
  }

  std::set<HostPort> seen;
  for (Cache& cache : caches) {
    if (cache.icp.port == icp::default_port) cache.icp.port = bypass_port.value_or(icp::default_port);
    if (!seen.insert(cache.place()).second) return error("{} is listed twice; keep one", cache.place().to_string());
  }
  return {};
}

}  // namespace translucent::agent
