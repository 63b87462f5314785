#include "cache/proxy/forwarder.h"

#include "cache/proxy/peer_status.h"
#include "cache/worker.h"

namespace translucent::cache {

Forwarder::Forwarder(Worker& worker, Transfer& transfer, std::shared_ptr<BodyStream> upload)
    : worker_{worker},
      request_{transfer.request()},
      outgoing_{.body = std::move(upload),
                .is_chunked = request_.framing.kind == http::Framing::Kind::chunked,
                .is_head_request = request_.head.method == "HEAD",
                .asks_for_websocket = request_.asks_for_websocket,
                .on_interim = [&transfer](http::ResponseHead head) { transfer.add_interim(std::move(head)); }} {}

Task<Forwarder::Answer> Forwarder::send(const http::Fields& fields) {
  const Duration ttl = worker_.config.negative_ttl;
  const bool remembers = ttl > 0s && !request_.pinned_address;
  FailureMemory& failures = worker_.shared.failures;
  const std::string origin =
      remembers ? http::Url{request_.url.secure, request_.url.host, request_.url.port}.to_string() : "";
  if (remembers && !request_.is_reload()) {
    if (const auto known = failures.recall(origin, Clock::now())) co_return *known;
  }

  Answer answer = co_await try_each_way(fields);
  if (remembers && answer) failures.forget(origin);
  if (remembers && !answer && answer.error().is_about_origin()) {
    failures.remember(origin, answer.error(), Clock::now() + ttl);
  }
  // The parent's own name may have led to this host. By now the origin's may be known to do so too.
  if (answer && is_origin_pending_ && (*answer)->server().address.is_loopback()) {
    origin_ = co_await locate_origin(worker_, request_, true);
    if (is_denied_everywhere(worker_, request_, origin_)) co_return origin_.error();
  }
  co_return answer;
}

bool Forwarder::may_use_other_caches() const {
  const Config& config = worker_.config;
  if (!config.uses_other_caches() || (request_.url.secure && config.clear_https_caches.is_empty())) return false;
  return request_.is_cacheable() && !request_.has_looped && !request_.skips_other_caches && !has_secrets() &&
         !is_denied_everywhere(worker_, request_, origin_) && !worker_.sends_direct(request_.url);
}

Miss Forwarder::miss_with(const http::Fields& fields) const {
  const bool insists = request_.is_reload() || fields.has_token("Cache-Control", "no-cache");
  return {request_.url, origin_ ? std::span{*origin_} : std::span<const IpAddress>{}, request_.intercepts, !insists,
          request_.is_from_mesh};
}

Task<> Forwarder::wait_for_origin_address() {
  if (std::exchange(is_origin_pending_, false)) origin_ = co_await locate_origin(worker_, request_);
}

Task<Forwarder::Answer> Forwarder::try_each_way(const http::Fields& fields) {
  const bool may_do_without = may_leave_name_to_parent(worker_, request_);
  origin_ = co_await locate_origin(worker_, request_, may_do_without);
  is_origin_pending_ = may_do_without && !origin_ && origin_.error().kind == Problem::Kind::name_timeout;
  dead_ends_.clear();
  for (const auto& method : worker_.routing) {
    if (method->needs_origin_addresses() && !worker_.forbids_direct(request_.url) && may_use_other_caches()) {
      co_await wait_for_origin_address();
    }
    if (!may_use_other_caches()) break;
    const Miss miss = miss_with(fields);
    std::unique_ptr<Upstream> upstream = co_await try_routes(*method, miss, fields);
    if (upstream) co_return std::move(upstream);
  }

  RoutingMethod* const offering_method = method_;
  Answer answer = co_await send_to_origin(fields);
  if (auto copy = std::move(offline_copy_); copy && (!answer || (*answer)->head().status >= 500)) {
    method_ = offering_method;
    co_return std::move(copy);
  }
  // If the origin fails this cache too, the others were not to blame.
  if (!answer || (*answer)->way() != direct_way) co_return answer;
  for (const auto& [method, route] : dead_ends_) {
    method->report_dead_end(route, miss_with(fields));
    count_failure(route, fmt::format("It would not or could not fetch from {}.", request_.url.host));
  }
  co_return answer;
}

Task<std::unique_ptr<Upstream>> Forwarder::try_routes(RoutingMethod& method, const Miss& miss,
                                                      const http::Fields& fields) {
  const std::vector<Route> routes = co_await method.routes_for(miss);
  for (const Route& route : routes) {
    if (!worker_.may_take(route, miss)) continue;
    method_ = &method;
    const Hop hop{&route};
    Answer answer = co_await send_on(hop, fields);
    // A cache that lets the response time out has answered its probes all along.
    if (!answer && answer.error().kind != Problem::Kind::response_timeout) {
      report_failure(route, answer.error().detail);
      continue;
    }
    const unsigned status = answer ? (*answer)->head().status : 0;
    if (status == 407) worker_.shared.counters.failed_route_log.warning("{}", refusal_by(route, status).detail);
    if (route.errand == Errand::lend_copy && status >= 400) {
      report_refusal_to_lend(route, (*answer)->head());
      continue;
    }
    if (answer && !is_own_error((*answer)->head())) {
      if (worker_.forbids_direct(request_.url) || !is_offline_copy((*answer)->head())) co_return std::move(*answer);
      offline_copy_ = std::move(*answer);
    }
    dead_ends_.emplace_back(method_, route);
  }
  co_return nullptr;
}

Task<Forwarder::Answer> Forwarder::send_to_origin(const http::Fields& fields) {
  if (is_denied_everywhere(worker_, request_, origin_)) co_return origin_.error();
  const bool may_go_direct = !worker_.forbids_direct(request_.url);
  // A parent would have been asked first, were the URL not https or the connection not logged in. It may be the only
  // way out.
  const bool has_skipped_parents = (request_.url.secure && request_.is_cacheable()) || request_.own_connections;
  const bool has_spare_way = has_skipped_parents && !worker_.config.hierarchy.peers.empty();
  if (is_for_this_host() || (may_go_direct && !has_spare_way)) co_return co_await send_direct(fields);

  const auto gateways = co_await find_gateways(worker_, request_);
  if (!gateways && may_go_direct) co_return co_await send_direct(fields);
  if (!gateways) co_return gateways.error();
  if (!may_go_direct || seems_out_of_reach()) {
    Answer answer = co_await send_through(*gateways, fields);
    if (answer || !may_go_direct) co_return answer;
    co_return co_await send_direct(fields);
  }
  Answer direct = co_await send_direct(fields);
  if (direct || !direct.error().is_failure_to_connect()) co_return direct;
  Answer answer = co_await send_through(*gateways, fields);
  co_return answer ? std::move(answer) : std::move(direct);
}

bool Forwarder::seems_out_of_reach() const {
  return !origin_ || std::ranges::all_of(*origin_, [this](const IpAddress& address) {
    return worker_.shared.dead_addresses.has({address, request_.url.port}, Clock::now());
  });
}

Task<Forwarder::Answer> Forwarder::send_direct(const http::Fields& fields) {
  if (is_origin_pending_) co_await wait_for_origin_address();
  if (!origin_) co_return origin_.error();
  const Hop direct;
  co_return co_await send_on(direct, fields);
}

Task<Forwarder::Answer> Forwarder::send_through(const Gateways& gateways, const http::Fields& fields) {
  method_ = gateways.method;
  Answer answer;
  for (const Route& route : gateways.routes) {
    const bool is_in_clear = !request_.url.secure ||
                             (worker_.config.sends_https_in_clear(route.name, route.proxy.address) && !has_secrets());
    const Hop hop{&route, !is_in_clear};
    answer = co_await send_on(hop, fields);
    if (is_in_clear && !answer && answer.error().kind != Problem::Kind::response_timeout) {
      report_failure(route, answer.error().detail);
    }
    if (answer && !(is_in_clear && is_own_error((*answer)->head()))) break;
    // Squid's error pages quote the request, with this cache's password in it.
    if (const unsigned status = answer ? (*answer)->head().status : 0;
        answer && (status == 407 || !route.login.empty())) {
      answer = refusal_by(route, status);
    }
    if (was_sent_ && !request_.is_replayable()) break;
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

Task<Forwarder::Answer> Forwarder::send_on(Hop hop, const http::Fields& fields) {
  const Route* const cache = hop.is_tunnel ? nullptr : hop.route;
  outgoing_.head = request_.text_for(cache, fields);
  // A server may close an idle connection at any moment, so only what can be sent again may risk one. But a connection
  // that is logged in is the only one that will do.
  const bool is_replayable = request_.is_replayable();
  for (auto idle = is_replayable || request_.own_connections ? take_idle(hop) : nullptr;; idle = nullptr) {
    Dialed connection = idle;
    if (!idle) connection = co_await dial(hop);
    if (!connection) co_return connection.error();

    auto upstream = std::make_unique<Upstream>(worker_, pool(), *connection,
                                               cache != nullptr ? std::optional{*cache} : std::nullopt,
                                               hop.route != nullptr ? hop.route->way : direct_way);
    const std::optional<Problem> problem = co_await upstream->exchange(outgoing_);
    outgoing_.body.reset();
    was_sent_ = true;
    if (!problem) co_return upstream;
    const bool was_closed =
        problem->kind == Problem::Kind::closed_early || problem->kind == Problem::Kind::response_head_cut_short;
    if (!idle || !is_replayable || !was_closed) co_return *problem;
  }
}

const std::shared_ptr<UpstreamPool>& Forwarder::pool() const {
  return request_.own_connections ? request_.own_connections : worker_.pool;
}

std::shared_ptr<Connection> Forwarder::take_idle(Hop hop) const {
  if (hop.route != nullptr && !hop.is_tunnel) return pool()->take(hop.route->proxy);
  const http::Url& url = request_.url;
  const std::string tls_server = url.secure ? HostPort{url.host, url.port}.to_string() : "";
  if (hop.is_tunnel) return pool()->take(hop.route->proxy, tls_server);
  for (const IpAddress& address : *origin_) {
    if (auto connection = pool()->take({address, url.port}, tls_server)) return connection;
  }
  return nullptr;
}

Task<Dialed> Forwarder::dial(Hop hop) {
  if (hop.route == nullptr) co_return co_await dial_origin(worker_, *origin_, request_);
  if (!hop.is_tunnel) co_return co_await dial_cache(worker_, *hop.route);
  const Dialed tunnel = co_await dial_tunnel(worker_, *method_, *hop.route, request_);
  if (!tunnel) co_return tunnel;
  co_return co_await secure(worker_, *tunnel, request_.url);
}

}  // namespace translucent::cache
