#include "cache/app/worker.h"

#include "cache/net/buffer_budget.h"
#include "cache/routing/crisp/crisp.h"
#include "cache/routing/harvest/hierarchy.h"
#include "cache/routing/mesh/mesh.h"
#include "cache/routing/translucent/discovery.h"

namespace translucent::cache {

Worker::Worker(const Executor& loop, Config own_config, Shared& shared)
    : executor{loop},
      config{std::move(own_config)},
      resolver{loop},
      monitor{loop, shared.routing.liveness},
      links{loop, config.routing, monitor, shared.routing.keyless},
      router{config.routing, config.client.destinations, links},
      dialer{loop, config.upstream, config.client.destinations, resolver, monitor, shared.routing.dead_addresses},
      tunnels{config.upstream, shared.identity, router, dialer, monitor},
      upstream{config.upstream,
               router,
               dialer,
               tunnels,
               monitor,
               shared.origins,
               shared.routing.corrupt_caches,
               shared.counters,
               std::make_shared<ConnectionPool>(loop)},
      purger{loop, config.caching, shared.cache, shared.counters.recent},
      responder{loop, config.caching, shared.identity, shared.cache, upstream, purger, shared.counters},
      contents{responder, shared.permissions},
      url_purger{loop, config.client, shared.cache.store, purger},
      admission{loop, config.client, shared.logins, resolver, shared.counters},
      handler{config.client, shared.identity,           admission,      responder, contents, url_purger, tunnels,
              resolver,      shared.mirror_credentials, shared.counters},
      sessions{loop, config.client, handler, shared.access_log, shared.counters} {
  BufferBudget::of(loop).draw_on(shared.cache.store.memory());
  const RoutingSettings& routing = config.routing;
  RoutingState& state = shared.routing;
  // The nearest and cheapest first: the mesh asks nobody, the map is one probe, and a discovery may cross the world.
  router.add(std::make_unique<Mesh>(loop, routing, config.fixed, resolver, state.mesh));
  router.add(std::make_unique<Crisp>(loop, routing, config.fixed, resolver, state.map_link, shared.cache.store));
  router.add(std::make_unique<Hierarchy>(loop, routing, config.fixed, resolver, monitor, links, state.icp_client,
                                         state.dead_addresses, state.peer_table));
  router.add(std::make_unique<Discovery>(loop, routing.discovery, state.discoveries));
}

}  // namespace translucent::cache
