// The socket and tasks around table.h. They run on the first worker.
//
// The members of a --mesh announce themselves to each other. Those of a router's mesh know each other from its agent,
// so they only listen, unless they have a site to offer.
#pragma once

#include "cache/net/ports.h"
#include "cache/net/resolver.h"
#include "cache/routing/mesh/mesh_state.h"
#include "cache/routing/settings.h"
#include "common/daemon/log.h"
#include "common/net/udp_port.h"

namespace translucent::cache {

class MeshAnnouncements {
 public:
  MeshAnnouncements(Executor executor, const RoutingSettings& settings, const Ports& ports, Resolver& resolver,
                    MeshState& state)
      : executor_{std::move(executor)}, settings_{settings}, ports_{ports}, resolver_{resolver}, state_{state} {}

  void start();
  void stop() {
    has_left_ = true;
    announce(true);
  }

 private:
  Result<> open_port();
  Task<> listen();
  void receive(const Endpoint& source, Bytes datagram);
  Task<> keep_announcing();
  Task<Result<>> join();
  void leave_if_moved(const MeshSettings& settings);
  Task<std::vector<Endpoint>> locate_seeds(MeshSettings settings);
  bool is_in_hub();
  void drop_silent_members();
  std::optional<IpAddress> own_address(std::vector<Endpoint> others);
  void announce(bool is_leaving);

  Executor executor_;
  const RoutingSettings& settings_;
  const Ports& ports_;
  Resolver& resolver_;
  MeshState& state_;
  std::optional<UdpPort> port_;
  /// With which it last joined.
  MeshSettings joined_with_;
  std::vector<Endpoint> seeds_;
  std::uint64_t sequence_ = 0;
  bool has_left_ = false;
  log::Throttle join_log_;
  log::Throttle refusal_log_;
};

}  // namespace translucent::cache
