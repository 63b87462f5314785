// What the workers share of a mesh. `mutex` guards the table, which the first worker fills and all of them route by.
#pragma once

#include "cache/routing/backoff.h"
#include "cache/routing/mesh/table.h"
#include "common/daemon/metrics.h"

namespace translucent::cache {

struct MeshState {
  explicit MeshState(Metrics& metrics)
      : results{metrics, "cache_mesh_messages_total", "Announcements from the mesh, by what became of them.",
                "result"} {}

  CounterSet<MeshTable::MessageResult::wrong_key> results;
  Backoff backoff;
  std::mutex mutex;
  MeshTable table;
};

}  // namespace translucent::cache
