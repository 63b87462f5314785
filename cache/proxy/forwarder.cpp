#include "cache/proxy/forwarder.h"

#include "cache/worker.h"

namespace translucent::cache {

Forwarder::Forwarder(Worker& worker, Transfer& transfer, std::shared_ptr<BodyStream> upload)
    : worker_{worker},
      request_{transfer.request()},
      outgoing_{.body = std::move(upload),
                .is_chunked = request_.framing.kind == http::Framing::Kind::chunked,
                .is_head_request = request_.head.method == "HEAD",
                .on_interim = [&transfer](http::ResponseHead head) { transfer.add_interim(std::move(head)); }} {}

Task<Forwarder::Answer> Forwarder::send(const http::Fields& fields) {
  origin_ = co_await locate_origin(worker_, request_);
  if (!origin_ && !origin_.error().is_upstream_failure()) co_return origin_.error();

  if (request_.is_cacheable() && !request_.has_looped) {
    const Miss miss{request_.url, origin_ ? std::span{*origin_} : std::span<IpAddress>{}, request_.intercepts};
    for (const auto& method : worker_.routing) {
      method_ = method.get();
      const std::vector<Route> routes = co_await method->routes_for(miss);
      for (const Route& route : routes) {
        Answer answer = co_await send_on(&route, fields);
        if (is_usable(route, answer)) co_return answer;
      }
    }
  }
  co_return co_await send_to_origin(fields);
}

Task<Forwarder::Answer> Forwarder::send_to_origin(const http::Fields& fields) {
  if (!origin_) co_return origin_.error();
  co_return co_await send_on(nullptr, fields);
}

bool Forwarder::is_usable(const Route& route, const Answer& answer) {
  if (!answer) {
    // A cache that lets the response time out has answered its probes all along: the origin is the slow one.
    if (answer.error().kind != Problem::Kind::response_timeout) report_failure(route, answer.error().detail);
    return false;
  }
  // An error of the other cache's own making says nothing about what this one could get.
  const http::ResponseHead& head = (*answer)->head();
  const std::string proxy_status = head.fields.joined("Proxy-Status");
  if (head.status < 400 || proxy_status.find("error=") == std::string::npos) return true;
  if (proxy_status.ends_with(Problem{Problem::Kind::client_denied}.error_type())) {
    report_failure(route, "It denies this cache; see its --allow.");
  }
  return false;
}

void Forwarder::report_failure(const Route& route, std::string_view reason) {
  method_->report_failure(route);
  worker_.shared.counters.failed_routes.Increment();
  worker_.shared.counters.failed_route_log.warning("next hop {} failed, so requests go another way: {}", route.proxy,
                                                   reason);
}

Task<Forwarder::Answer> Forwarder::send_on(const Route* route, const http::Fields& fields) {
  outgoing_.head = request_.text_for(route, fields);
  // A server may close an idle connection at any moment, so only what can be sent again may risk one.
  for (auto idle = request_.is_replayable() ? take_idle(route) : nullptr;; idle = nullptr) {
    Dialed connection = idle;
    if (!idle) connection = co_await dial(route);
    if (!connection) co_return connection.error();

    auto upstream =
        std::make_unique<Upstream>(worker_, *connection, route != nullptr ? std::optional{*route} : std::nullopt);
    const std::optional<Problem> problem = co_await upstream->exchange(outgoing_);
    outgoing_.body.reset();
    if (!problem) co_return upstream;
    if (!idle || problem->kind != Problem::Kind::closed_early) co_return *problem;
  }
}

std::shared_ptr<Connection> Forwarder::take_idle(const Route* route) const {
  if (route != nullptr) return worker_.pool.take(route->proxy);
  for (const IpAddress& address : *origin_) {
    if (auto connection = worker_.pool.take({address, request_.url.port})) return connection;
  }
  return nullptr;
}

Task<Dialed> Forwarder::dial(const Route* route) {
  if (route == nullptr) co_return co_await dial_origin(worker_, *origin_, request_.url.port);

  const auto started = Connection::start(worker_.executor, route->proxy);
  if (!started) co_return connect_problem(route->proxy, started.error());
  const Watchdog watchdog{worker_.peers, *route, *started};
  (*started)->set_deadline(Clock::now() + worker_.config.connect_timeout);
  const ErrorCode failure = co_await (*started)->established();
  if (!failure) co_return *started;
  co_return connect_problem(route->proxy, failure == asio::error::operation_aborted ? asio::error::timed_out : failure);
}

}  // namespace translucent::cache
