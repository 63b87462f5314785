// What the workers have learnt of other servers, together. Each routing method is given only its own member. Those with
// a public `mutex` are used under it, and the others lock for themselves.
#pragma once

#include "cache/net/ports.h"
#include "cache/routing/backoff.h"
#include "cache/routing/harvest/peer_health.h"
#include "cache/routing/icp_client.h"
#include "cache/routing/keyed_links.h"
#include "cache/routing/liveness.h"
#include "cache/routing/mesh/mesh_state.h"
#include "cache/routing/settings.h"
#include "cache/routing/translucent/discoveries.h"

namespace translucent::cache {

struct RoutingState {
  RoutingState(const RoutingSettings& settings, const Ports& ports, Metrics& metrics)
      : discoveries{settings.discovery, ports.icp_ports(), metrics},
        map_link{metrics},
        mesh{metrics},
        keyless{metrics} {
    reset(settings);
  }

  /// Forgets what new settings may not trust.
  void reset(const RoutingSettings& settings) {
    const std::scoped_lock lock{discoveries.mutex, peer_table.mutex, mesh.mutex};
    mesh.reset(settings.mesh, settings.discovery);
    keyless.clear();
    peer_table.peers.clear();
    for (const Peer& peer : settings.hierarchy.peers) peer_table.peers[peer.http];
    discoveries.table.reset(settings.discovery.next_hop_ttl, settings.discovery.timeout);
  }

  /// Addresses of origins and peers that have lately failed, and are tried last.
  Backoff dead_addresses{10min};
  /// Caches that have sent bytes which did not match their digest, by address alone.
  Backoff corrupt_caches{10min};
  LivenessTable liveness;
  IcpClient icp_client;
  Discoveries discoveries;
  PeerTable peer_table;
  MapLink map_link;
  MeshState mesh;
  KeylessCaches keyless;
};

}  // namespace translucent::cache
