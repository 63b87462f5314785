#include "cache/app/worker.h"

#include "cache/net/buffer_budget.h"

namespace translucent::cache {

Worker::Worker(const Executor& loop, Config own_config, Shared& shared)
    : executor{loop},
      config{std::move(own_config)},
      resolver{loop},
      monitor{loop, shared.routing.liveness},
      links{loop, config.routing, monitor, shared.routing.keyless},
      mesh{loop, config.routing, config.fixed, resolver, monitor, shared.routing.mesh},
      crisp{loop, config.routing, config.fixed, resolver, shared.routing.map_link, shared.cache.store},
      hierarchy{loop,
                config.routing,
                config.fixed,
                resolver,
                monitor,
                links,
                shared.routing.icp_client,
                shared.routing.dead_addresses,
                shared.routing.peer_table},
      discovery{loop, config.routing.discovery, monitor, mesh, shared.routing.discoveries},
      router{config.routing, config.client.destinations, links, mesh},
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
      contents{responder, shared.permissions, shared.listed_digests, shared.login_steps},
      url_purger{loop, config.client, shared.cache.store, purger, upstream},
      admission{loop, config.client, shared.logins, resolver, shared.counters},
      handler{config.client, shared.identity,           admission,      responder, contents, url_purger, tunnels,
              resolver,      shared.mirror_credentials, shared.counters},
      sessions{loop, config.client, handler, shared.access_log, shared.counters} {
  BufferBudget::of(loop).draw_on(shared.cache.store.memory());
  // The nearest and cheapest first: the mesh asks nobody, the map is one probe, and a discovery may cross the world.
  router.add(mesh);
  router.add(crisp);
  router.add(hierarchy);
  router.add(discovery);
}

}  // namespace translucent::cache
