#include "cache/proxy/forwarder.h"

#include "cache/worker.h"

namespace translucent::cache {
namespace {

/// An error of another cache's own making says nothing about what this one could get. One that a cache only passes on
/// has the upstream status in that cache's member of Cache-Status. If it came from a further cache, that one's counts.
bool is_own_error(const http::ResponseHead& head) {
  if (head.status < 400) return false;
  if (head.fields.joined("Proxy-Status").find("error=") == std::string::npos && !head.fields.has("X-Squid-Error")) {
    return false;
  }
  for (auto members = head.fields.list("Cache-Status"); !members.empty(); members.pop_back()) {
    const auto says = [&](std::string_view parameter) {
      return members.back().find(parameter) != std::string_view::npos;
    };
    if (!says("; fwd-status=")) return !says("; hit");
    if (!says("; detail=") || members.back().ends_with(direct_way)) return false;
  }
  return true;
}

}  // namespace

Forwarder::Forwarder(Worker& worker, Transfer& transfer, std::shared_ptr<BodyStream> upload)
    : worker_{worker},
      request_{transfer.request()},
      outgoing_{.body = std::move(upload),
                .is_chunked = request_.framing.kind == http::Framing::Kind::chunked,
                .is_head_request = request_.head.method == "HEAD",
                .on_interim = [&transfer](http::ResponseHead head) { transfer.add_interim(std::move(head)); }} {}

Task<Forwarder::Answer> Forwarder::send(const http::Fields& fields) {
  const Duration ttl = worker_.config.negative_ttl;
  if (ttl == 0s || request_.pinned_address) co_return co_await try_each_way(fields);

  FailureMemory& failures = worker_.shared.failures;
  const std::string origin = http::Url{request_.url.secure, request_.url.host, request_.url.port}.to_string();
  if (const auto known = failures.recall(origin, Clock::now()); known && !request_.is_reload()) co_return *known;

  Answer answer = co_await try_each_way(fields);
  if (answer) failures.forget(origin);
  if (!answer && answer.error().is_about_origin()) failures.remember(origin, answer.error(), Clock::now() + ttl);
  co_return answer;
}

bool Forwarder::may_use_other_caches() const {
  return worker_.config.uses_other_caches() && request_.is_cacheable() && !request_.has_looped && !has_secrets() &&
         !is_denied_everywhere(worker_, request_, origin_) && !worker_.sends_direct(request_.url);
}

Task<Forwarder::Answer> Forwarder::try_each_way(const http::Fields& fields) {
  origin_ = co_await locate_origin(worker_, request_);
  if (!may_use_other_caches()) co_return co_await send_to_origin(fields);

  const bool insists = request_.is_reload() || fields.has_token("Cache-Control", "no-cache");
  const Miss miss{request_.url, origin_ ? std::span{*origin_} : std::span<IpAddress>{}, request_.intercepts, !insists,
                  request_.is_from_mesh()};
  std::vector<std::pair<RoutingMethod*, Route>> dead_ends;
  for (const auto& method : worker_.routing) {
    method_ = method.get();
    const std::vector<Route> routes = co_await method->routes_for(miss);
    for (const Route& route : routes) {
      if (!route.suits(miss)) continue;
      Answer answer = co_await send_on(&route, fields);
      if (answer && route.errand == Errand::lend_copy && (*answer)->head().status >= 400) {
        report_refusal_to_lend(route, (*answer)->head());
        continue;
      }
      if (answer && !is_own_error((*answer)->head())) co_return answer;
      // A cache that lets the response time out has answered its probes all along.
      if (answer || answer.error().kind == Problem::Kind::response_timeout) {
        dead_ends.emplace_back(method_, route);
      } else {
        report_failure(route, answer.error().detail);
      }
    }
  }

  Answer answer = co_await send_to_origin(fields);
  // If the origin fails this cache too, the others were not to blame.
  if (!answer || (*answer)->route()) co_return answer;
  for (const auto& [method, route] : dead_ends) {
    method->report_dead_end(route, miss);
    count_failure(route, fmt::format("It would not or could not fetch from {}.", request_.url.host));
  }
  co_return answer;
}

Task<Forwarder::Answer> Forwarder::send_to_origin(const http::Fields& fields) {
  if (is_denied_everywhere(worker_, request_, origin_)) co_return origin_.error();
  if (is_for_this_host()) co_return co_await send_on(nullptr, fields);
  auto found = co_await find_gateways(worker_, request_);
  if (!found) co_return found.error();
  gateways_ = std::move(*found);
  if (gateways_.method == nullptr && !origin_) co_return origin_.error();
  if (gateways_.method == nullptr || has_secrets()) co_return co_await send_on(nullptr, fields);

  method_ = gateways_.method;
  Answer answer;
  for (const Route& route : gateways_.routes) {
    answer = co_await send_on(&route, fields);
    if (!answer && answer.error().kind != Problem::Kind::response_timeout) report_failure(route, answer.error().detail);
    if ((answer && !is_own_error((*answer)->head())) || (was_sent_ && !request_.is_replayable())) break;
  }
  co_return answer;
}

void Forwarder::report_refusal_to_lend(const Route& route, const http::ResponseHead& head) {
  worker_.shared.counters.false_hits.Increment();
  if (head.status == 403 && is_own_error(head)) report_failure(route, "It does not allow this cache.");
}

void Forwarder::report_failure(const Route& route, std::string_view reason) {
  method_->report_failure(route);
  count_failure(route, reason);
}

void Forwarder::count_failure(const Route& route, std::string_view reason) {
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
    was_sent_ = true;
    if (!problem) co_return upstream;
    if (!idle || problem->kind != Problem::Kind::closed_early) co_return *problem;
  }
}

std::shared_ptr<Connection> Forwarder::take_idle(const Route* route) const {
  if (route != nullptr) return worker_.pool.take(route->proxy);
  if (gateways_.method != nullptr) return nullptr;
  for (const IpAddress& address : *origin_) {
    if (auto connection =
            worker_.pool.take({address, request_.url.port}, request_.url.secure ? request_.url.host : "")) {
      return connection;
    }
  }
  return nullptr;
}

Task<Dialed> Forwarder::dial(const Route* route) {
  if (route != nullptr) co_return co_await dial_cache(worker_, *route);
  if (gateways_.method == nullptr) co_return co_await dial_origin(worker_, *origin_, request_.url);
  const Dialed tunnel = co_await dial_tunnel(worker_, gateways_, request_);
  if (!tunnel) co_return tunnel;
  co_return co_await secure(worker_, *tunnel, request_.url.host);
}

}  // namespace translucent::cache
