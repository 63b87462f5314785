#pragma once

#include "cache/routing/mesh/table.h"
#include "cache/routing/shunned.h"
#include "common/metrics.h"

namespace translucent::cache {

/// What the workers share of a mesh.
struct MeshState {
  explicit MeshState(Metrics& metrics)
      : hearings{metrics, "cache_mesh_messages_total", "Announcements from the mesh, by what became of them.",
                 "result"} {}

  CounterSet<MeshTable::Hearing::wrong_key> hearings;
  Shunned shunned;
  std::mutex mutex;
  MeshTable table;
};

}  // namespace translucent::cache
