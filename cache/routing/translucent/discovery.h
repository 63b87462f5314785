// Routing by asking the network: the sockets and tasks around exchange.h and next_hop_table.h.
//
// A discovery is a task of its own, which outlives the request that started it so that a late answer still counts.
// Each of its questions gets a new connected socket: the port is then as hard to guess as the request number, the
// kernel drops replies from other addresses, and an ICMP error comes back as the result of a read.
#pragma once

#include "cache/net/socket.h"
#include "cache/routing/routing_method.h"
#include "cache/routing/translucent/discoveries.h"

namespace translucent::cache {

class Discovery final : public RoutingMethod {
 public:
  /// `settings` is the worker's own copy, which a reload changes between tasks.
  Discovery(Executor executor, const DiscoverySettings& settings, Discoveries& shared)
      : executor_{std::move(executor)}, settings_{settings}, shared_{shared} {}

  bool needs_origin_addresses() const override { return settings_.enabled; }
  Task<std::vector<Route>> routes_for(const Miss& miss) override;
  void prepare_route(const Miss& miss) override;
  void report_failure(const Route& route) override;
  void report_cannot_reach_origin(const Route& route, const Miss& miss) override;

 private:
  using Key = NextHopTable::Key;

  /// The socket and request number of one question.
  struct QuerySocket {
    std::optional<Socket> socket;
    std::uint32_t request_number = 0;
  };

  /// The first is the one by which the answer is remembered.
  std::vector<IpAddress> origins_of(const Miss& miss) const;
  Task<std::optional<NextHop>> wait_for_answer(Key key, Instant deadline);
  Task<> discover(Key key, std::vector<IpAddress> origins, std::string url);
  Task<DiscoveryResult> ask_router(IpAddress origin, unsigned hops, std::string_view url);
  Task<DiscoveryResult> ask_cache(QuerySocket& channel, Endpoint cache, unsigned hops, std::string_view url);
  template <class Query, class Read>
  Task<ErrorCode> ask(QuerySocket& channel, Endpoint server, Query& query, Read& read);
  bool is_this_cache(const Endpoint& icp) const;

  Executor executor_;
  const DiscoverySettings& settings_;
  Discoveries& shared_;
};

}  // namespace translucent::cache
