#pragma once

#include "cache/client/client_count.h"
#include "cache/routing/state.h"
#include "cache/stats/counters.h"
#include "cache/store/store.h"
#include "cache/upstream/outages.h"

namespace translucent::cache {

/// What /status.json tells of. Each is safe on any thread.
struct StatusSources {
  const http::Identity& identity;
  const Counters& counters;
  const Store& store;
  RoutingState& routing;
  const ClientCount& clients;
  const Outages& outages;
  const std::atomic<bool>& is_offline;
};

/// The content of /status.json. It has URLs and sites only if `is_private`, since it has no access control.
std::string status_of(const StatusSources& cache, bool is_private);

}  // namespace translucent::cache
