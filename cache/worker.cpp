#include "cache/worker.h"

#include "cache/routing/crisp/crisp.h"
#include "cache/routing/harvest/hierarchy.h"
#include "cache/routing/mesh/mesh.h"
#include "cache/routing/translucent/discovery.h"

namespace translucent::cache {

Worker::Worker(const Executor& loop, Config own_config, Shared& all)
    : executor{loop},
      shared{all},
      config{std::move(own_config)},
      resolver{loop},
      pool{std::make_shared<UpstreamPool>(loop)},
      peers{loop, all.peer_signs} {
  // The nearest and cheapest first: the mesh asks nobody, the map is one probe, and a discovery may cross the world.
  routing.push_back(std::make_unique<Mesh>(*this));
  routing.push_back(std::make_unique<Crisp>(*this));
  routing.push_back(std::make_unique<Hierarchy>(*this));
  routing.push_back(std::make_unique<Discovery>(executor, config.discovery, shared.discoveries));
}

bool Worker::sends_direct(const http::Url& url) const {
  return std::ranges::any_of(routing, [&](const auto& method) { return method->sends_direct(url); });
}

bool Worker::forbids_direct(const http::Url& url) const {
  return std::ranges::any_of(routing, [&](const auto& method) { return method->forbids_direct(url); });
}

bool Worker::needs_origin_address(const http::Url& url) const {
  return std::ranges::none_of(config.hierarchy.peers, &Peer::is_parent) || config.destinations.needs_address(url.host);
}

bool Worker::may_take(const Route& route, const Miss& miss) const {
  return route.suits(miss) && (!miss.url.secure || config.sends_https_in_clear(route.name, route.proxy.address));
}

Load Worker::load() {
  timespec used{};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
  const Duration busy = (1s * used.tv_sec + 1ns * used.tv_nsec) / config.fixed.threads;
  return load_meter.measure(shared.clients.total(), config.connections.in_all, busy, Clock::now());
}

}  // namespace translucent::cache
