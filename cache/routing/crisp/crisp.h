// Routing by CRISP: one probe of a map server finds a cache that holds the object.
#pragma once

#include "cache/routing/crisp/reporter.h"
#include "cache/routing/routing_method.h"

namespace translucent::cache {

class Crisp final : public RoutingMethod {
 public:
  explicit Crisp(Worker& worker) : worker_{worker}, link_{worker.shared.map_link}, reporter_{worker} {}

  void start() override { spawn(worker_.executor, reporter_.run()); }
  void leave() override { reporter_.leave(); }
  Task<std::vector<Route>> routes_for(const Miss& miss) override;
  void report_failure(const Route& route) override { link_.backoff.add(route.proxy, Clock::now()); }

 private:
  Worker& worker_;
  MapLink& link_;
  MapReporter reporter_;
};

}  // namespace translucent::cache
