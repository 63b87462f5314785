// Routing by Cachemesh: a miss goes to the member that has its site, with no query. These are the socket and tasks
// around table.h.
#pragma once

#include "cache/net/ports.h"
#include "cache/net/resolver.h"
#include "cache/routing/mesh/mesh_state.h"
#include "cache/routing/routing_method.h"
#include "cache/routing/settings.h"
#include "common/daemon/log.h"
#include "common/net/udp_port.h"

namespace translucent::cache {

class Mesh final : public RoutingMethod {
 public:
  Mesh(Executor executor, const RoutingSettings& settings, const Ports& ports, Resolver& resolver, MeshState& state)
      : executor_{std::move(executor)}, settings_{settings}, ports_{ports}, resolver_{resolver}, state_{state} {}

  void start() override;
  void stop() override {
    has_left_ = true;
    announce(true);
  }
  Task<std::vector<Route>> routes_for(const Miss& miss) override;
  void report_failure(const Route& route) override { state_.backoff.add(route.proxy, Clock::now()); }
  void report_cannot_reach_origin(const Route& route, const Miss& /*miss*/) override { report_failure(route); }

 private:
  Result<> open_port();
  Task<> listen();
  void receive(const Endpoint& source, Bytes datagram);
  Task<> keep_announcing();
  Task<Result<>> join();
  void drop_silent_members();
  std::optional<IpAddress> own_address(std::vector<Endpoint> others);
  void announce(bool is_leaving);

  Executor executor_;
  const RoutingSettings& settings_;
  const Ports& ports_;
  Resolver& resolver_;
  MeshState& state_;
  std::optional<UdpPort> port_;
  std::vector<Endpoint> seeds_;
  std::uint64_t sequence_ = 0;
  bool has_left_ = false;
  log::Throttle join_log_;
  log::Throttle refusal_log_;
};

}  // namespace translucent::cache
