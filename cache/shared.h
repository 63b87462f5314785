#pragma once

#include "cache/config.h"
#include "cache/identity.h"
#include "cache/proxy/fetch_table.h"
#include "cache/proxy/reply.h"
#include "cache/routing/translucent/discoveries.h"
#include "cache/store/memory_store.h"
#include "common/log.h"
#include "common/metrics.h"

namespace translucent::cache {

struct Counters {
  explicit Counters(Metrics& metrics);

  Counter& sent_bytes(const Handling& handling) const;

  CounterSet<Handling::Outcome::own_reply> requests;
  CounterSet<Problem::Kind::bad_response> problems;
  Counter& bytes_from_store;
  Counter& bytes_from_upstream;
  Counter& failed_routes;
  Counter& resumed_bodies;
  Counter& broken_bodies;
  Counter& failed_reloads;
  log::Throttle failed_route_log;
};

/// What all workers share. Each member is safe on any thread.
struct Shared {
  explicit Shared(const Config& config);

  /// The content of /status.json.
  std::string status();

  const Identity identity;
  Metrics metrics;
  Counters counters;
  MemoryStore store;
  FetchTable fetches;
  Discoveries discoveries;
  ClientCount clients;
};

}  // namespace translucent::cache
