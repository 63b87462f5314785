#pragma once

#include <unordered_set>

#include "cache/load_meter.h"
#include "cache/net/resolver.h"
#include "cache/proxy/lobby.h"
#include "cache/proxy/peer_monitor.h"
#include "cache/proxy/upstream_pool.h"
#include "cache/routing/routing_method.h"
#include "cache/shared.h"

namespace translucent::cache {

class ClientSession;

/// What the tasks on one thread have to themselves. Only that thread touches it.
struct Worker {
  Worker(const Executor& loop, Config own_config, Shared& all);

  /// Of the whole cache.
  Load load();
  /// Whether the URL is to go to its origin, with no routing method asked.
  bool sends_direct(const http::Url& url) const;
  /// Whether it must go through a parent.
  bool forbids_direct(const http::Url& url) const;
  /// False if a parent may take the request, and look the name up for itself.
  bool needs_origin_address(const http::Url& url) const;
  /// Whether a miss may be sent to the cache on `route`, as it is.
  bool may_take(const Route& route, const Miss& miss) const;

  const Executor executor;
  Shared& shared;
  /// A reload replaces it between tasks, so no task keeps a reference into it across a wait.
  Config config;
  Resolver resolver;
  const std::shared_ptr<UpstreamPool> pool;
  PeerMonitor peers;
  /// In the order in which a miss tries them.
  std::vector<std::unique_ptr<RoutingMethod>> routing;
  std::unordered_set<ClientSession*> sessions;
  Lobby lobby{*this};
  LoadMeter load_meter;
  bool is_stopping = false;
};

}  // namespace translucent::cache
