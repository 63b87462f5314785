#pragma once

#include "cache/proxy/gateways.h"
#include "cache/proxy/transfer.h"
#include "cache/proxy/upstream.h"
#include "cache/routing/routing_method.h"

namespace translucent::cache {

/// Gets a response to one request by the first way that works: each routing method's routes, and last the origin.
class Forwarder {
 public:
  using Answer = Result<std::unique_ptr<Upstream>, Problem>;

  /// `upload` is the request's body, if it has one.
  Forwarder(Worker& worker, Transfer& transfer, std::shared_ptr<BodyStream> upload);

  /// Sends the request with `fields`. It may be called again, for a request that has no body.
  Task<Answer> send(const http::Fields& fields);
  /// Or to the gateways that stand in for it.
  Task<Answer> send_to_origin(const http::Fields& fields);

  /// Whether the URL leads to loopback, whichever cache brought the response.
  bool is_for_this_host() const { return origin_ && std::ranges::any_of(*origin_, &IpAddress::is_loopback); }

  /// For a route from `send` whose cache failed later on.
  void report_failure(const Route& route, std::string_view reason);

 private:
  /// Where one attempt goes. With no route, to the origin itself.
  struct Hop {
    const Route* route = nullptr;
    /// The route's cache only carries this cache's TLS with the origin.
    bool is_tunnel = false;
  };

  Task<Answer> try_each_way(const http::Fields& fields);
  /// Nothing if no cache has a response that will do.
  Task<std::unique_ptr<Upstream>> try_routes(RoutingMethod& method, const Miss& miss, const http::Fields& fields);
  Miss miss_with(const http::Fields& fields) const;
  bool may_use_other_caches() const;
  /// Caches talk to each other in clear, and these were meant to travel under TLS.
  bool has_secrets() const { return request_.url.secure && request_.has_credentials(); }
  bool seems_out_of_reach() const;
  Task<> wait_for_origin_address();
  void report_refusal_to_lend(const Route& route, const http::ResponseHead& head);
  Task<Answer> send_direct(const http::Fields& fields);
  Task<Answer> send_through(const Gateways& gateways, const http::Fields& fields);
  Task<Answer> send_on(Hop hop, const http::Fields& fields);
  Task<Dialed> dial(Hop hop);
  const std::shared_ptr<UpstreamPool>& pool() const;
  std::shared_ptr<Connection> take_idle(Hop hop) const;
  void count_failure(const Route& route, std::string_view reason);

  Worker& worker_;
  const Request& request_;
  Outgoing outgoing_;
  OriginAddresses origin_;
  /// A parent may take the request, so the name server has not been waited for.
  bool is_origin_pending_ = false;
  RoutingMethod* method_ = nullptr;
  /// Caches that live, but could not get the response.
  std::vector<std::pair<RoutingMethod*, Route>> dead_ends_;
  /// What one of them offered instead.
  std::unique_ptr<Upstream> offline_copy_;
  bool was_sent_ = false;
};

}  // namespace translucent::cache
