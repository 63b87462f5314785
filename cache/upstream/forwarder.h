// Gets the response to one request from upstream, by the first route that works:
//
//   each routing method's routes ──> the origin, directly or through parents ──> the caches that stand in for it
//     ──> a stale copy that a cache offered
//
// route_choice.h decides each step, and this carries it out: it waits, dials, and tells the methods and the counters
// what failed. Each request upstream has a forwarder, which uses its worker's `UpstreamClient`. The steps that
// ask caches are in cache_attempts.cpp.
#pragma once

#include "cache/stats/counters.h"
#include "cache/sync/expiring_table.h"
#include "cache/upstream/anonymous_tokens.h"
#include "cache/upstream/exchange.h"
#include "cache/upstream/fetch_control.h"
#include "cache/upstream/gateways.h"
#include "cache/upstream/origin_health.h"
#include "cache/upstream/outages.h"
#include "cache/upstream/route_order.h"
#include "cache/upstream/tunnel_dialer.h"

namespace translucent::cache {

/// What all workers have lately learnt of origins.
struct OriginState {
  OriginHealth health;
  Outages outages;
  AnonymousTokens tokens;
  /// By the URL of a repository.
  ExpiringTable<std::string, bool> is_public;
  /// By a registry's host: where a GET of a blob is redirected to, if anywhere.
  ExpiringTable<std::string, std::optional<http::Url>> storage{1024};
};

/// What one worker's forwarders use, and the idle connections that they share.
struct UpstreamClient {
  const UpstreamSettings& settings;
  const Router& router;
  Dialer& dialer;
  TunnelDialer& tunnels;
  PeerMonitor& monitor;
  OriginState& origins;
  Backoff& corrupt_caches;
  Counters& counters;
  const std::shared_ptr<ConnectionPool> pool;
};

inline Problem given_up() {
  return {Problem::Kind::overloaded, "The cache had to give this request up."};
}

class Forwarder {
 public:
  using Answer = Result<std::unique_ptr<UpstreamExchange>, Problem>;
  using OnInterim = std::function<void(http::ResponseHead)>;

  /// `upload` is the request's body, if it has one.
  Forwarder(
      UpstreamClient& client, const Request& request, FetchControl& control,
      std::shared_ptr<BodyStream> upload = nullptr, OnInterim on_interim = [](const http::ResponseHead&) {});

  /// Sends the request with `fields`. It may be called again, for a request that has no body.
  Task<Answer> send(const http::Fields& fields);
  /// Or to the parents that stand in for it.
  Task<Answer> send_to_origin(const http::Fields& fields);

  /// False if `send` would ask no other cache. Finding out tells other hosts no more than the origin's name.
  Task<bool> has_caches_to_ask();

  /// To that cache alone, if it may be asked for the URL.
  Task<Answer> send_to_cache(Route route, const http::Fields& fields);
  /// Whether the URL leads to loopback, whichever cache brought the response.
  bool is_for_this_host() const { return origin_ && std::ranges::any_of(*origin_, &IpAddress::is_loopback); }
  /// For a route from `send` whose body broke off. True if its cache has lived all along.
  Task<bool> report_broken_body(Route route);

 private:
  /// Where one attempt goes. With no route, to the origin itself.
  struct Hop {
    const Route* route = nullptr;
    /// The route's cache only carries this cache's TLS with the origin.
    bool is_tunnel = false;
  };

  Task<Answer> repeat(Problem known, const http::Fields& fields);
  Task<Answer> try_each_route(const http::Fields& fields);
  Task<Answer> try_origin(const http::Fields& fields);
  void note_health(const Answer& answer) const;
  Task<> locate_storage();
  /// These three give null if no cache has a response that will do.
  Task<std::unique_ptr<UpstreamExchange>> try_methods(const http::Fields& fields);
  Task<std::unique_ptr<UpstreamExchange>> try_stand_ins(const http::Fields& fields);
  Task<std::unique_ptr<UpstreamExchange>> try_routes(const std::vector<Route>& routes, const Miss& miss,
                                                     const http::Fields& fields);
  bool is_worth_asking(const Route& route, const Miss& miss) const;
  void note_refusal(const Route& route, CacheVerdict verdict, Answer answer, RouteOrder& order);
  /// For a request that is only for caches, when none has answered it.
  Answer give_up();
  void report_unable_caches(const http::Fields& fields);
  Miss miss_with(const http::Fields& fields) const;
  bool is_denied() const;
  bool is_denied_follow_up() const;
  bool may_ask_methods() const;
  OriginFacts origin_facts() const;
  bool is_only_for_copy() const;
  bool has_fallback() const;
  NameWait wait_for_caches() const;
  Task<> wait_for_origin_address(NameWait wait);

  Task<Answer> send_direct(const http::Fields& fields);
  Task<Answer> send_through(const Gateways& gateways, const http::Fields& fields);
  Task<Answer> send_on(Hop hop, const http::Fields& fields);
  Task<Dialed> dial(Hop hop);
  const std::shared_ptr<ConnectionPool>& pool() const;
  std::unique_ptr<UpstreamExchange> exchange_on(const std::shared_ptr<Connection>& connection, Hop hop) const;
  std::shared_ptr<Connection> take_idle(Hop hop) const;

  void report_failure(const Route& route, std::string_view reason);
  void count_failure(const Route& route, std::string_view reason);

  UpstreamClient& client_;
  const Router& router_;
  const Request& request_;
  FetchControl& control_;
  Outgoing outgoing_;
  OriginAddresses origin_;
  /// Those of the request's storage, if it has one and they are known.
  std::vector<IpAddress> storage_;
  /// Something else may answer the request, so the name server has not been waited for.
  bool is_origin_pending_ = false;
  /// The one whose route is being tried.
  RoutingMethod* method_ = nullptr;
  /// What a cache that could not reach the origin offered instead.
  std::unique_ptr<UpstreamExchange> offline_copy_;
  Instant began_;
  bool was_sent_ = false;
  bool has_asked_stand_ins_ = false;
  bool has_passed_over_keyless_ = false;
};

}  // namespace translucent::cache
