#include "cache/worker.h"

#include "cache/routing/translucent/discovery.h"

namespace translucent::cache {

Worker::Worker(const Executor& loop, Config own_config, Shared& all)
    : executor{loop},
      shared{all},
      config{std::move(own_config)},
      resolver{loop},
      pool{loop},
      peers{loop, all.peer_signs} {
  routing.push_back(std::make_unique<Discovery>(executor, config.discovery, shared.discoveries));
}

}  // namespace translucent::cache
