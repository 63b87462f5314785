#include "cache/app/shared.h"

#include "common/random.h"

namespace translucent::cache {

Shared::Shared(const Config& config)
    : identity{config.fixed.name, random_nonzero()},
      counters{metrics},
      access_log{metrics},
      cache{.store = {config.fixed.store(), identity, metrics}},
      routing{config.routing, config.fixed, metrics} {
  const MemoryStore& memory = cache.store.memory();
  metrics.gauge("cache_memory_bytes", "The part of --memory-size in use.", [&memory] { return memory.used(); });
  metrics.gauge("cache_memory_objects", "Responses stored in memory.", [&memory] { return memory.object_count(); });
  metrics.gauge("cache_client_connections", "Open client connections.", [this] { return clients.total(); });
}

}  // namespace translucent::cache
