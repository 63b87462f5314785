// Routing through the parents and siblings that the operator has named: the sockets and tasks around ballot.h and
// peer_health.h.
#pragma once

#include <set>

#include "cache/routing/harvest/ballot.h"
#include "cache/routing/routing_method.h"
#include "cache/worker.h"

namespace translucent::cache {

class Hierarchy final : public RoutingMethod {
 public:
  explicit Hierarchy(Worker& worker) : worker_{worker}, table_{worker.shared.peer_table} {}

  void start() override;
  bool sends_direct(const http::Url& url) const override { return settings().is_stopped(url); }
  bool forbids_direct(const http::Url& url) const override;
  Task<std::vector<Route>> gateways_to(const http::Url& url, unsigned intercepts) override;
  Task<std::vector<Route>> routes_for(const Miss& miss) override;
  void report_failure(const Route& route) override;
  void report_dead_end(const Route& route, const Miss& miss) override;

 private:
  /// A peer whose name has been resolved.
  struct Located {
    Peer peer;
    Endpoint http;
    PeerHealth health;
    Addresses addresses;  ///< All that its name has now.
  };

  const HierarchySettings& settings() const { return worker_.config.hierarchy; }

  Task<std::optional<Located>> locate(Peer peer);
  Task<std::vector<Located>> usable_peers(const Miss& miss);
  Ballot ask(const IcpClient::Inquiry& inquiry, std::span<const Located> peers, const Miss& miss) const;
  /// Calls `change` for the peer that serves HTTP there, and logs what came of it.
  void note(const Endpoint& http, const std::function<void(PeerHealth&)>& change) const;

  Task<> probe_the_dead();
  Task<> probe(Peer peer);

  Worker& worker_;
  PeerTable& table_;
  std::set<HostPort> being_probed_;
};

}  // namespace translucent::cache
