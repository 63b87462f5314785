// Routing by Cachemesh: a miss goes to the member that has its site, with no query. These are the socket and tasks
// around table.h.
#pragma once

#include "cache/routing/routing_method.h"
#include "cache/worker.h"
#include "common/udp_port.h"

namespace translucent::cache {

class Mesh final : public RoutingMethod {
 public:
  explicit Mesh(Worker& worker) : worker_{worker}, state_{worker.shared.mesh} {}

  void start() override;
  void leave() override { announce(true); }
  Task<std::vector<Route>> routes_for(const Miss& miss) override;
  void report_failure(const Route& route) override { state_.backoff.add(route.proxy, Clock::now()); }
  void report_dead_end(const Route& route, const Miss& /*miss*/) override { report_failure(route); }

 private:
  Result<> open_port();
  Task<> listen();
  void hear(const Endpoint& source, Bytes datagram);
  Task<> keep_announcing();
  Task<Result<>> join();
  void drop_the_silent();
  std::optional<IpAddress> own_address(std::vector<Endpoint> others);
  void announce(bool is_leaving);

  Worker& worker_;
  MeshState& state_;
  std::optional<UdpPort> port_;
  std::vector<Endpoint> seeds_;
  std::uint64_t sequence_ = 0;
  log::Throttle join_log_;
  log::Throttle refusal_log_;
};

}  // namespace translucent::cache
