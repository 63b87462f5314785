#pragma once

#include "cache/routing/crisp/map_link.h"
#include "cache/routing/harvest/settings.h"
#include "cache/routing/mesh/settings.h"
#include "cache/routing/route.h"
#include "cache/routing/translucent/settings.h"
#include "common/tls/peer_keys.h"

namespace translucent::cache {

struct RoutingSettings {
  DiscoverySettings discovery;
  HierarchySettings hierarchy;
  MapSettings map;
  MeshSettings mesh;
  HostList clear_https_caches;
  std::optional<PeerKeys> peer_keys;
  /// For a peer's name, and for a connection to it.
  Duration connect_timeout{};

  /// That of --key-file, which signs what all methods send.
  const std::optional<Keyring>& keyring() const { return discovery.keyring; }

  bool uses_other_caches() const { return discovery.enabled || has_listed_caches(); }
  bool has_listed_caches() const;
  /// Whether the operator trusts this cache, and the network on the way to it, with https URLs and their bytes.
  bool sends_https_in_clear(std::string_view name, const IpAddress& address) const;
  /// Whether any other cache could be asked for an https URL.
  bool shares_https() const { return peer_keys || !clear_https_caches.is_empty(); }
  /// False if a parent may take the request, and look the name up for itself.
  bool needs_origin_address(const http::Url& url, const DestinationAccess& destinations) const;
};

}  // namespace translucent::cache
