// Gets the response to one request from upstream, by the first route that works:
//
//   each routing method's routes ──> the origin, directly or through parents ──> a stale copy that a cache offered
//
// route_choice.h decides each step, and this carries it out: it waits, dials, and tells the methods and the counters
// what failed. A `Fetch` owns one forwarder, and gets it from its worker's `UpstreamClient`.
#pragma once

#include "cache/stats/counters.h"
#include "cache/upstream/exchange.h"
#include "cache/upstream/gateways.h"
#include "cache/upstream/negative_cache.h"
#include "cache/upstream/tunnel_dialer.h"

namespace translucent::cache {

/// What one worker's forwarders use, and the idle connections that they share.
class UpstreamClient {
 public:
  UpstreamClient(const Executor& executor, const UpstreamSettings& settings, const Router& router, Dialer& dialer,
                 TunnelDialer& tunnels, PeerMonitor& monitor, NegativeCache& failures, Backoff& corrupt_caches,
                 Counters& counters)
      : settings_{settings},
        router_{router},
        dialer_{dialer},
        tunnels_{tunnels},
        monitor_{monitor},
        failures_{failures},
        corrupt_caches_{corrupt_caches},
        counters_{counters},
        pool_{std::make_shared<ConnectionPool>(executor)} {}

 private:
  friend class Forwarder;

  const UpstreamSettings& settings_;
  const Router& router_;
  Dialer& dialer_;
  TunnelDialer& tunnels_;
  PeerMonitor& monitor_;
  NegativeCache& failures_;
  Backoff& corrupt_caches_;
  Counters& counters_;
  const std::shared_ptr<ConnectionPool> pool_;
};

class Forwarder {
 public:
  using Answer = Result<std::unique_ptr<UpstreamExchange>, Problem>;

  /// `upload` is the request's body, if it has one.
  Forwarder(UpstreamClient& client, const Request& request, std::shared_ptr<BodyStream> upload,
            std::function<void(http::ResponseHead)> on_interim);

  /// Sends the request with `fields`. It may be called again, for a request that has no body.
  Task<Answer> send(const http::Fields& fields);
  /// Or to the parents that stand in for it.
  Task<Answer> send_to_origin(const http::Fields& fields);

  /// Whether the URL leads to loopback, whichever cache brought the response.
  bool is_for_this_host() const { return origin_ && std::ranges::any_of(*origin_, &IpAddress::is_loopback); }
  /// For a route from `send` whose body broke off.
  Task<> report_broken_body(Route route);

 private:
  /// Where one attempt goes. With no route, to the origin itself.
  struct Hop {
    const Route* route = nullptr;
    /// The route's cache only carries this cache's TLS with the origin.
    bool is_tunnel = false;
  };

  Task<Answer> try_each_route(const http::Fields& fields);
  /// Null if no cache has a response that will do.
  Task<std::unique_ptr<UpstreamExchange>> try_routes_of(RoutingMethod& method, const Miss& miss,
                                                        const http::Fields& fields);
  /// For a request that is only for caches, when none has answered it.
  Answer give_up(const http::Fields& fields);
  void report_unable_caches(const http::Fields& fields);
  Miss miss_with(const http::Fields& fields) const;
  bool is_denied() const;
  bool may_ask_methods() const;
  OriginFacts origin_facts() const;
  Task<> wait_for_origin_address();

  Task<Answer> send_direct(const http::Fields& fields);
  Task<Answer> send_through(const Gateways& gateways, const http::Fields& fields);
  Task<Answer> send_on(Hop hop, const http::Fields& fields);
  Task<Dialed> dial(Hop hop);
  const std::shared_ptr<ConnectionPool>& pool() const;
  std::shared_ptr<Connection> take_idle(Hop hop) const;

  void report_failure(const Route& route, std::string_view reason);
  void count_failure(const Route& route, std::string_view reason);

  UpstreamClient& client_;
  const Router& router_;
  const Request& request_;
  Outgoing outgoing_;
  OriginAddresses origin_;
  /// A parent may take the request, so the name server has not been waited for.
  bool is_origin_pending_ = false;
  /// The one whose route is being tried.
  RoutingMethod* method_ = nullptr;
  /// Caches that live, but could not get the response.
  std::vector<std::pair<RoutingMethod*, Route>> unable_caches_;
  /// What one of them offered instead.
  std::unique_ptr<UpstreamExchange> offline_copy_;
  bool was_sent_ = false;
  bool has_passed_over_keyless_ = false;
};

}  // namespace translucent::cache
