#include "cache/app/config.h"

#include <sched.h>

#include <climits>

#include "cache/app/access_options.h"
#include "cache/app/config_checks.h"
#include "cache/app/cooperation_options.h"
#include "cache/app/https_options.h"
#include "cache/app/store_options.h"
#include "common/daemon/admin_ports.h"
#include "common/daemon/admin_server.h"
#include "common/error.h"
#include "common/random.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

constexpr unsigned max_unattended_fetches = 256;

unsigned usable_cores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? static_cast<unsigned>(CPU_COUNT(&cores)) : 1;
}

Result<http::Url> parse_origin(std::string_view text) {
  auto url = parse_url(text);
  if (url && url->target != "/") return error("'{}' has a path; write an origin like http://10.0.0.5:8080", text);
  return url;
}

Result<> add_trusted_ranges(std::vector<Prefix>& trusted, std::string_view text) {
  const auto range = Prefix::parse(text);
  if (range && (range->base.is_loopback() || range->base.is_link_local())) {
    return error("a next hop in {} is never trusted; give the range of the caches on the network", *range);
  }
  return add_ranges(trusted, text);
}

Result<> add_listen(Config& config, std::string_view text) {
  config.has_listen_option = true;
  if (text == "none") return {};
  const auto place = ListenAddress::parse(text);
  if (place) config.fixed.listen.push_back(*place);
  return place ? Result<>{} : place.error();
}

Result<std::optional<Duration>> parse_fallback_wait(std::string_view text) {
  if (text == "none") return std::optional<Duration>{};
  const auto wait = parse_duration(text);
  if (wait && *wait == 0s)
    return error("with 0, the origin would never be waited for; write a time like 5s, or use --offline");
  return wait ? Result<std::optional<Duration>>{*wait} : wait.error();
}

Result<StoresPrivate> parse_store_private(std::string_view text) {
  if (equal_ignoring_case(text, "images")) return StoresPrivate::images;
  const auto is_on = parse_switch(text);
  if (!is_on) return error("'{}' is none of true, false and images", text);
  return *is_on ? StoresPrivate::all : StoresPrivate::nothing;
}

void add_policy_options(Options& options, Config& config) {
  options.add_list({"freshness", "RULE",
                    "lifetimes for the URLs in which a pattern is found: PATTERN MINIMUM PERCENT% MAXIMUM [FLAG]..., "
                    "as in '\\.iso$ 1h 50% 30d'. The flags are override, immutable, package, text, index, download, "
                    "ignore-no-store, ignore-private and ignore-no-cache"},
                   config.caching.freshness_rules, policy::UrlRule::parse);
  options.add_each({"never-store", "HOST|.DOMAIN", "pass this host's responses on, and keep none"},
                   std::bind_front(&HostList::add, &config.client.never_stored_hosts));
  options.add_list({"never-store-url", "PATTERN", "the same for the URLs in which this is found"},
                   config.client.never_stored_urls, formats::UrlPattern::parse);
  options.add(
      {"max-object-size", "SIZE|none", "keep no larger response", "none"}, config.caching.max_object_size,
      [](std::string_view text) { return text == "none" ? Result<std::uint64_t>{UINT64_MAX} : parse_size(text); });
  options.add({"package-rules", "true|false", "use the built-in rules for package repositories", "true"},
              config.caching.knows_formats, parse_switch);
  options.add({"slice-ranges", "true|false", "fetch and store ranges in slices of 1 MiB", "true"},
              config.caching.slices_ranges, parse_switch);
  options.add({"negative-ttl", "TIME", "how long to remember errors and failed look-ups", "0"},
              config.caching.negative_ttl, parse_duration);
  options.add({"stale-if-offline", "TIME", "how long a stale response stands in for an unreachable origin", "7d"},
              config.caching.stale_if_offline, parse_duration);
  options.add({"stale-if-removed", "TIME", "how long it stands in once the origin says 404 or 410", "0"},
              config.caching.stale_if_removed, parse_duration);
  options.add({"fallback-wait", "TIME|none", "how long a request that has such a copy waits for the origin", "5s"},
              config.upstream.fallback_wait, parse_fallback_wait);
  options.add_switch("offline", "contact no origin; answer from the store and other caches",
                     config.upstream.is_offline);
  options.add({"strict-sharing", "true|false", "keep responses to cookies and API keys from other clients", "true"},
              config.caching.shares_strictly, parse_switch);
  options.add({"store-private", "true|false|images",
               "store what needs a login or a signed link, for the clients that the origin accepts", "true"},
              config.caching.stores_private, parse_store_private);
  options.add_switch("share-cookies", "store Set-Cookie, and give it to every client",
                     config.fixed.disk.shares_cookies);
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
  options.add_each({"trust-next-hop", "CIDR|private", "where a named cache may be (default: private)"},
                   [&trusted = discovery.trusted](std::string_view text) { return add_trusted_ranges(trusted, text); });
  options.add({"key-file", "FILE", "take only answers that are signed with a key in FILE, and sign announcements"},
              discovery.keyring, Keyring::load);
}

}  // namespace

Result<Duration> parse_timeout(std::string_view text) {
  auto timeout = parse_duration(text);
  if (timeout && *timeout == 0s) return error("a time-out of 0 would fail every request; write one like 30s");
  return timeout;
}

Result<http::Url> parse_url(std::string_view text) {
  auto url = http::Url::parse(text);
  if (!url) return error("'{}' is refused because {}", text, url.error().message);
  return url;
}

std::string host_name() {
  std::array<char, HOST_NAME_MAX + 1> name{};
  gethostname(name.data(), name.size() - 1);
  return name.data();
}

std::vector<std::string_view> FixedConfig::differences_from(const FixedConfig& other) const {
  const auto place_of = [](const std::optional<Peer>& peer) {
    return peer ? std::pair{peer->http, peer->icp_port} : std::pair<HostPort, std::uint16_t>{};
  };
  const std::array<std::pair<std::string_view, bool>, 14> same{
      {{"listen", listen == other.listen},
       {"intercept-listen", intercept_listen == other.intercept_listen},
       {"tls-listen", tls_listen == other.tls_listen},
       {"icp-port", icp_port == other.icp_port},
       {"bypass-port", bypass_port == other.bypass_port},
       {"icp-multicast", icp_group == other.icp_group && icp_group_hops == other.icp_group_hops},
       {"mesh-port", mesh_port == other.mesh_port},
       {"sidecar", place_of(sidecar_of) == place_of(other.sidecar_of)},
       {"admin", admin == other.admin && admin_token == other.admin_token},
       {"name", name == other.name},
       {"threads", threads == other.threads},
       {"memory-size", memory_size == other.memory_size},
       {"cache-dir, disk-size, disk-free or share-cookies", directories == other.directories && disk == other.disk},
       {"s3, s3-region or s3-credentials-file, or a ca-file for the bucket", bucket == other.bucket}}};
  std::vector<std::string_view> names;
  for (const auto& [option, is_same] : same) {
    if (!is_same) names.push_back(option);
  }
  return names;
}

Options Config::options() {
  Options options;
  options.add_each(
      {"listen", "[ADDR:]PORT|none", "where to serve HTTP (default: 3128, or the sockets that systemd passes)"},
      std::bind_front(add_listen, std::ref(*this)));
  options.add({"icp-port", "PORT", "where to answer ICP, on every address; 0 for nowhere", "3130"}, fixed.icp_port,
              CountParser{0, 65535});
  options.add({"bypass-port", "PORT", "answer ICP here too, where no router's rule looks"}, fixed.bypass_port,
              parse_port);
  options.add_list({"intercept-listen", "[ADDR:]PORT", "where to serve connections that a firewall redirects"},
                   fixed.intercept_listen, ListenAddress::parse);
  options.add({"accelerate", "URL", "serve this one origin, as a web server would, and be no proxy"},
              client.accelerated, parse_origin);
  options.add({"access-log", "FILE|none", "log each request in Squid's format", "none"}, access_log,
              [](std::string_view text) { return text == "none" ? Result<std::string>{} : parse_text(text); });
  add_store_options(options, fixed);
  add_access_options(options, *this);
  add_policy_options(options, *this);
  add_https_options(options, *this);
  add_discovery_options(options, routing.discovery);
  add_cooperation_options(options, *this);
  options.add({"threads", "N", "worker threads (default: one for each core)"}, fixed.threads, CountParser{1, 1024});
  options.add({"name", "NAME", "this cache in Via and Cache-Status (default: the host name)"}, fixed.name, parse_text);
  options.add({"max-connections", "N", "client connections in all", "50000"}, client.connections.in_all,
              CountParser{1, 10'000'000});
  options.add({"max-connections-per-client", "N", "connections from one address", "20000"},
              client.connections.per_client, CountParser{1, 10'000'000});
  options.add({"client-timeout", "TIME", "how long a client may idle, stall, or take over a head", "60s"},
              client.timeout, parse_timeout);
  options.add({"connect-timeout", "TIME", "how long to try to reach a server", "10s"}, upstream.connect_timeout,
              parse_timeout);
  options.add({"response-timeout", "TIME", "how long a server may be silent", "2m"}, upstream.response_timeout,
              parse_timeout);
  options.add({"drain-timeout", "TIME", "how long SIGTERM waits for transfers to end", "60s"}, drain_timeout,
              parse_duration);
  add_admin_option(options, fixed.admin, default_admin<cache_admin_port>());
  add_admin_token_option(options, fixed.admin_token);
  add_needs_and_hints(options);
  return options;
}

Result<> Config::finish() {
  add_passed_ports(fixed, has_listen_option);
  if (auto checked = finish_access(*this); !checked) return checked;
  if (auto checked = check_ports(*this); !checked) return checked;
  if (fixed.name.empty()) fixed.name = host_name();
  if (fixed.threads == 0) fixed.threads = usable_cores();
  if (routing.discovery.trusted.empty()) routing.discovery.trusted = private_ranges();
  if (auto checked = finish_cooperation(*this); !checked) return checked;
  if (client.accelerated && !fixed.intercept_listen.empty()) {
    return error("--accelerate and --intercept-listen exclude each other");
  }
  caching.freshness_filter = policy::RuleFilter{caching.freshness_rules};
  if (auto loaded = finish_https(*this); !loaded) return loaded;

  if (fixed.bucket.location) fixed.bucket.ca_files = https.ca_files;
  if (auto checked = fixed.bucket.finish(); !checked) return checked;

  client.id = random_id();
  client.knows_formats = caching.knows_formats;
  client.stores_private_files = caching.stores_private == StoresPrivate::all;
  client.logs_requests = !access_log.empty();
  caching.shares_cookies = fixed.disk.shares_cookies;
  caching.private_sites = routing.mesh.private_sites;
  caching.is_surrogate = client.accelerated.has_value();
  caching.uses_other_caches = routing.uses_other_caches();
  caching.max_unattended = std::min(max_unattended_fetches, client.connections.in_all);
  upstream.negative_ttl = caching.negative_ttl;
  routing.connect_timeout = upstream.connect_timeout;
  routing.discovery.stale_if_offline = caching.stale_if_offline;
  return {};
}

std::vector<std::string> Config::warnings() const {
  std::vector<std::string> found = access_warnings(*this);
  if (client.tls.certificates && !client.tls.certificates->authority().forbids_subjects()) {
    found.push_back(
        fmt::format("--authority: whoever steals {}/intermediate.key can pass for any host, listed or not; make a new "
                    "one with 'translucent authority', and have clients trust its root in place of this one",
                    https.authority));
  }
  return found;
}

void Config::keep_fixed(const FixedConfig& running) {
  fixed = running;
  caching.shares_cookies = fixed.disk.shares_cookies;
}

}  // namespace translucent::cache
