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

  /// For a route from `send` whose cache failed later on.
  void report_failure(const Route& route, std::string_view reason);

 private:
  Task<Answer> try_each_way(const http::Fields& fields);
  bool may_use_other_caches() const;
  /// Caches talk to each other in clear, and these were meant to travel under TLS.
  bool has_secrets() const { return request_.url.secure && request_.has_credentials(); }
  bool is_for_this_host() const { return origin_ && std::ranges::any_of(*origin_, &IpAddress::is_loopback); }
  void report_refusal_to_lend(const Route& route, const http::ResponseHead& head);
  Task<Answer> send_on(const Route* route, const http::Fields& fields);
  Task<Dialed> dial(const Route* route);
  std::shared_ptr<Connection> take_idle(const Route* route) const;
  void count_failure(const Route& route, std::string_view reason);

  Worker& worker_;
  const Request& request_;
  Outgoing outgoing_;
  Result<std::vector<IpAddress>, Problem> origin_;
  Gateways gateways_;
  RoutingMethod* method_ = nullptr;
  bool was_sent_ = false;
};

}  // namespace translucent::cache
