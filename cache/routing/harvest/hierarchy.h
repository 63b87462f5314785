// Routing through the parents and siblings that the operator has named: the sockets and tasks around peer_selection.h
// and peer_health.h.
#pragma once

#include <set>

#include "cache/net/ports.h"
#include "cache/net/resolver.h"
#include "cache/routing/harvest/peer_health.h"
#include "cache/routing/harvest/peer_selection.h"
#include "cache/routing/icp_client.h"
#include "cache/routing/keyed_links.h"
#include "cache/routing/peer_monitor.h"
#include "cache/routing/routing_method.h"
#include "cache/routing/settings.h"

namespace translucent::cache {

class Hierarchy final : public RoutingMethod {
 public:
  Hierarchy(Executor executor, const RoutingSettings& routing, const Ports& ports, Resolver& resolver,
            PeerMonitor& monitor, KeyedLinks& links, IcpClient& icp_client, Backoff& dead_addresses, PeerTable& table)
      : executor_{std::move(executor)},
        routing_{routing},
        icp_group_{ports.icp_group},
        resolver_{resolver},
        monitor_{monitor},
        links_{links},
        icp_client_{icp_client},
        dead_addresses_{dead_addresses},
        table_{table} {}

  void start() override;
  bool sends_direct(const http::Url& url) const override { return settings().is_on_stop_list(url); }
  bool forbids_direct(const http::Url& url) const override;
  Task<std::vector<Route>> gateways_to(const http::Url& url, unsigned intercepts) override;
  Task<std::vector<Route>> routes_for(const Miss& miss) override;
  void report_failure(const Route& route) override;
  void report_cannot_reach_origin(const Route& route, const Miss& miss) override;

 private:
  /// A peer whose name has been resolved.
  struct Located {
    Peer peer;
    Endpoint http;
    PeerHealth health;
    Addresses addresses;  ///< All that its name has now.
    HttpsTransit transit = HttpsTransit::clear;
  };

  const HierarchySettings& settings() const { return routing_.hierarchy; }

  Task<std::optional<Located>> locate(Peer peer);
  Task<std::vector<Located>> usable_peers(const Miss& miss);
  PeerSelection ask(const IcpClient::Query& plain, const IcpClient::Query* sealed, std::span<const Located> peers,
                    const Miss& miss) const;
  /// Calls `change` for the peer that serves HTTP there, and logs what came of it.
  void note(const Endpoint& http, const std::function<void(PeerHealth&)>& change) const;

  Task<> probe_dead_peers();
  Task<> probe(Peer peer);

  Executor executor_;
  const RoutingSettings& routing_;
  std::optional<Endpoint> icp_group_;
  Resolver& resolver_;
  PeerMonitor& monitor_;
  KeyedLinks& links_;
  IcpClient& icp_client_;
  Backoff& dead_addresses_;
  PeerTable& table_;
  std::set<HostPort> being_probed_;
};

}  // namespace translucent::cache
