// Routing by asking the network: the sockets and tasks around exchange.h, next_hop_table.h and last_named.h.
//
// A discovery is a task of its own, which outlives the request that started it so that a late answer still counts.
#pragma once

#include "cache/routing/mesh/mesh.h"
#include "cache/routing/peer_monitor.h"
#include "cache/routing/routing_method.h"
#include "cache/routing/translucent/discoveries.h"
#include "cache/routing/translucent/question.h"

namespace translucent::cache {

class Discovery final : public RoutingMethod {
 public:
  /// `settings` is the worker's own copy, which a reload changes between tasks.
  Discovery(Executor executor, const DiscoverySettings& settings, PeerMonitor& monitor, Mesh& mesh, Discoveries& shared)
      : executor_{std::move(executor)}, settings_{settings}, monitor_{monitor}, mesh_{mesh}, shared_{shared} {}

  bool needs_origin_addresses() const override { return settings_.enabled; }
  Task<std::vector<Route>> routes_for(const Miss& miss) override;
  bool has_stand_ins() const override {
    return settings_.enabled && settings_.stale_if_offline > 0s && shared_.has_last_named;
  }
  std::vector<Route> stand_ins_for(const Miss& miss) override;
  void prepare_route(const Miss& miss) override;
  void report_failure(const Route& route) override;
  void report_cannot_reach_origin(const Route& route, const Miss& miss) override;

 private:
  using Key = NextHopTable::Key;
  /// What one discovery is about.
  struct Target {
    Key key;
    /// The first is the one by which the answer is remembered.
    std::vector<IpAddress> addresses;
    std::string url;
    std::string host;
  };

  std::optional<Target> target_of(const Miss& miss) const;
  Task<std::optional<NextHop>> next_hop_for(const Target& target);
  bool is_own_mesh(const NextHop& next_hop, const Miss& miss) const;
  Task<std::optional<NextHop>> wait_for_answer(Key key);
  Task<> discover(Target target);
  Task<DiscoveryResult> find_cache(IpAddress origin, const Target& target);
  Task<Result<RouterReply, ErrorCode>> ask_router(Question& question, IpAddress origin, unsigned hops,
                                                  std::string_view url);
  Task<Result<DiscoveryResult, ErrorCode>> ask_cache(Question& question, const RouterReply& named, const Target& target,
                                                     Duration patience);
  template <class Reply>
  bool is_taken(const Result<Reply, Ignored>& reply, const IpAddress& server);
  bool is_this_cache(const Endpoint& icp) const;

  Executor executor_;
  const DiscoverySettings& settings_;
  PeerMonitor& monitor_;
  Mesh& mesh_;
  Discoveries& shared_;
};

}  // namespace translucent::cache
