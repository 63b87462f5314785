#pragma once

#include "cache/access/clients.h"
#include "cache/access/destinations.h"
#include "cache/client_count.h"
#include "cache/http/url.h"
#include "cache/net/listening.h"
#include "cache/net/tls_context.h"
#include "cache/policy/url_rules.h"
#include "cache/routing/crisp/map_link.h"
#include "cache/routing/harvest/settings.h"
#include "cache/routing/mesh/table.h"
#include "cache/routing/translucent/settings.h"
#include "cache/store/disk/settings.h"
#include "common/options.h"

namespace translucent::cache {

std::string host_name();

/// What a reload cannot change.
struct FixedConfig {
  std::vector<ListenAddress> listen;
  std::vector<ListenAddress> intercept_listen;
  unsigned icp_port = 0;
  std::optional<std::uint16_t> bypass_port;
  std::optional<Endpoint> icp_group;
  unsigned icp_group_hops = 0;
  std::uint16_t mesh_port = 0;
  std::optional<Peer> sidecar_of;
  std::optional<Endpoint> admin;
  std::string admin_token;
  std::string name;
  unsigned threads = 0;
  std::uint64_t memory_size = 0;
  DiskSettings disk;

  std::vector<std::uint16_t> icp_ports() const;
  std::optional<std::uint16_t> http_port_on(const IpAddress& local) const;
  /// By the names of their options.
  std::vector<std::string_view> differences_from(const FixedConfig& other) const;
};

struct AnnounceSettings {
  std::vector<HostPort> routers;
  std::vector<Prefix> ranges;
};

struct Config {
  FixedConfig fixed;

  std::optional<http::Url> accelerated;
  std::string access_log;  ///< Empty for none.

  ClientRules client_rules;
  std::optional<http::Url> group_url;
  Duration group_refresh{};
  ClientAccess clients;
  DestinationAccess destinations;
  std::vector<std::uint16_t> connect_ports;

  HostList https_only_hosts;
  HostList clear_https_caches;
  std::vector<std::string> ca_files;
  TlsContext tls;

  std::vector<policy::UrlRule> freshness_rules;
  policy::RuleFilter freshness_filter;
  bool has_package_rules = true;
  bool slices_ranges = true;
  bool shares_strictly = true;
  Duration negative_ttl{};
  Duration stale_if_offline{};

  ClientCount::Limits connections;
  DiscoverySettings discovery;
  AnnounceSettings announce;
  HierarchySettings hierarchy;
  MapSettings map;
  MeshSettings mesh;
  std::vector<HostPort> pac_caches;
  Duration client_timeout{};
  Duration connect_timeout{};
  Duration response_timeout{};
  Duration drain_timeout{};

  Options options();
  Result<> finish();

  bool uses_other_caches() const;
  /// Whether the operator trusts this cache, and the network on the way to it, with https URLs and their bytes.
  bool sends_https_in_clear(std::string_view name, const IpAddress& address) const;
  policy::Terms terms_for(std::string_view url) const;
  /// With https in place of http, if its host is one of `https_only_hosts`.
  http::Url upgraded(http::Url url) const;
};

}  // namespace translucent::cache
