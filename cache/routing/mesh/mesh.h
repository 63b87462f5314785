// Routing within a mesh: a miss goes to the member that owns its object, with no query.
//
//   the members, from --mesh (table.h) or from the router's agent (hub_table.h) ──> placement.h ──> routes
#pragma once

#include "cache/routing/mesh/announcements.h"
#include "cache/routing/peer_monitor.h"
#include "cache/routing/routing_method.h"
#include "common/net/interfaces.h"

namespace translucent::cache {

class Mesh final : public RoutingMethod {
 public:
  Mesh(const Executor& executor, const RoutingSettings& settings, const Ports& ports, Resolver& resolver,
       PeerMonitor& monitor, MeshState& state)
      : executor_{executor},
        settings_{settings},
        ports_{ports},
        resolver_{resolver},
        monitor_{monitor},
        state_{state},
        announcements_{executor, settings, ports, resolver, state} {}

  void start() override { announcements_.start(); }
  void stop() override { announcements_.stop(); }
  Task<std::vector<Route>> routes_for(const Miss& miss) override;
  void report_failure(const Route& route) override { monitor_.report_down(route); }
  void report_cannot_reach_origin(const Route& route, const Miss& /*miss*/) override {
    state_.backoff.add(route.proxy, Clock::now());
  }

  /// Whether this cache has reason to think that it is in one.
  bool is_joined();
  /// It waits for the router's agent if it has to, but no longer than `patience`.
  Task<Placement> place(const Miss& miss, Duration patience = Duration::max());
  /// With the members that it knows already. With no `miss`, in no order.
  Placement place_at_once(const Miss* miss = nullptr);
  /// Those that may hold something of `url`, or with none of any URL.
  Task<Placement> members_to_purge(std::optional<http::Url> url);
  bool is_usable(const Route& route);
  /// The id under which `members` have this cache, if they do.
  std::optional<std::uint32_t> find_self(const Members& members);

  void note_probe(const IpAddress& router, std::optional<std::uint32_t> list_version);
  /// A request has come that takes this cache for a member.
  void note_hint();
  /// For a probe that has come to the address `asked`.
  icp::Identity identity_at(const IpAddress& asked);
  MeshState& state() { return state_; }
  const MeshSettings& settings() const { return settings_.mesh; }

 private:
  Task<> ask_agent(std::string origin, std::vector<IpAddress> addresses);
  Task<std::optional<HubTable::List>> ask_toward(IpAddress origin);
  const std::vector<InterfaceAddress>& own_addresses();

  Executor executor_;
  const RoutingSettings& settings_;
  const Ports& ports_;
  Resolver& resolver_;
  PeerMonitor& monitor_;
  MeshState& state_;
  MeshAnnouncements announcements_;
  std::vector<InterfaceAddress> own_addresses_;
  Instant own_addresses_expiry_;
};

}  // namespace translucent::cache
