// Routing by CRISP: one probe of a map server finds the caches that hold the object, and the nearest is asked.
#pragma once

#include "cache/routing/crisp/distances.h"
#include "cache/routing/crisp/reporter.h"
#include "cache/routing/routing_method.h"

namespace translucent::cache {

class Crisp final : public RoutingMethod {
 public:
  Crisp(const Executor& executor, const RoutingSettings& settings, const Ports& ports, Resolver& resolver,
        MapLink& link, Store& store)
      : executor_{executor}, settings_{settings}, link_{link}, reporter_{executor, settings, ports,
                                                                         resolver, link,     store} {}

  void start() override { spawn(executor_, reporter_.run()); }
  void stop() override { reporter_.stop(); }
  Task<std::vector<Route>> routes_for(const Miss& miss) override;
  void report_failure(const Route& route) override { link_.backoff.add(route.proxy, Clock::now()); }

 private:
  Task<> put_nearest_first(std::vector<Endpoint>& holders);
  Task<> measure(Endpoint holder);

  Executor executor_;
  const RoutingSettings& settings_;
  MapLink& link_;
  MapReporter reporter_;
  HolderDistances distances_;
  WaitList waiting_for_distances_;
};

}  // namespace translucent::cache
