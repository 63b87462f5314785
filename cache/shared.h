#pragma once

#include "cache/access_log.h"
#include "cache/activity.h"
#include "cache/config.h"
#include "cache/identity.h"
#include "cache/proxy/failure_memory.h"
#include "cache/proxy/fetch_table.h"
#include "cache/proxy/peer_signs.h"
#include "cache/proxy/reply.h"
#include "cache/proxy/url_notes.h"
#include "cache/routing/backoff.h"
#include "cache/routing/harvest/peer_health.h"
#include "cache/routing/icp_client.h"
#include "cache/routing/mesh/mesh_state.h"
#include "cache/routing/translucent/discoveries.h"
#include "cache/store/store.h"
#include "common/log.h"
#include "common/metrics.h"

namespace translucent::cache {

struct Counters {
  explicit Counters(Metrics& metrics);

  Counter& sent_bytes(const Handling& handling) const;
  Activity::Sample sample(Instant now) const;

  CounterSet<Handling::Outcome::own_reply> requests;
  CounterSet<Problem::Kind::bad_response> problems;
  CounterSet<LifetimeClass::longer> lifetimes;
  Counter& bytes_from_store;
  Counter& bytes_from_upstream;
  Counter& failed_routes;
  Counter& false_hits;
  Counter& resumed_bodies;
  Counter& broken_bodies;
  Counter& abandoned_fetches;
  Counter& offline_hits;
  Counter& unverified_hosts;
  Counter& failed_reloads;
  log::Throttle failed_route_log;
  log::Throttle offline_log;
};

/// What all workers share. Each member is safe on any thread.
struct Shared {
  explicit Shared(const Config& config);

  const Identity identity;
  Metrics metrics;
  Counters counters;
  Activity activity;
  AccessLog access_log;
  Store store;
  FailureMemory failures;
  /// URLs whose last response could not be shared, so that requests for them do not wait for each other.
  UrlNotes unshareable;
  /// URLs that were changed or purged here, of which other caches may still hold the old response.
  UrlNotes outdated_elsewhere;
  /// URLs whose slices did not fit together, so that ranges of them go upstream as the client asks.
  UrlNotes unsliceable;
  /// The sizes of bodies that have lately been served in slices. So their origins are known to serve ranges too.
  UrlTable<std::uint64_t> body_sizes;
  Backoff dead_addresses{10min};
  PeerSigns peer_signs;
  FetchTable fetches;
  std::atomic<std::size_t> running_fetches = 0;
  /// Those that go on for the store alone.
  std::atomic<std::size_t> unattended_fetches = 0;
  std::atomic<std::size_t> waiting_requests = 0;
  Discoveries discoveries;
  IcpClient icp_client;
  PeerTable peer_table;
  MapLink map_link{metrics};
  MeshState mesh{metrics};
  ClientCount clients;
};

}  // namespace translucent::cache
