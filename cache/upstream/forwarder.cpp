#include "cache/upstream/forwarder.h"

#include "cache/upstream/request_text.h"

namespace translucent::cache {

Forwarder::Forwarder(UpstreamClient& client, const Request& request, Cancellation& cancellation,
                     std::shared_ptr<BodyStream> upload, OnInterim on_interim)
    : client_{client},
      router_{client.router},
      request_{request},
      cancellation_{cancellation},
      outgoing_{.body = std::move(upload),
                .is_chunked = request_.framing.kind == http::Framing::Kind::chunked,
                .is_head_request = request_.head.has_method("HEAD"),
                .asks_for_websocket = request_.asks_for_websocket,
                .response_timeout = client.settings.response_timeout,
                .on_interim = std::move(on_interim)} {}

Task<Forwarder::Answer> Forwarder::send(const http::Fields& fields) {
  const Duration ttl = client_.settings.negative_ttl;
  const bool remembers = ttl > 0s && !request_.pinned_address && request_.plan.asks_origin();
  auto& failures = client_.origins.failures;
  const std::string origin =
      remembers ? http::Url{request_.url.secure, request_.url.host, request_.url.port}.to_string() : "";
  if (remembers && !request_.is_reload()) {
    if (const auto known = failures.find(origin, Clock::now())) co_return *known;
  }

  Answer answer = co_await try_each_route(fields);
  if (remembers && answer) failures.remove(origin);
  if (remembers && !answer && answer.error().is_about_origin()) {
    failures.add(origin, Clock::now() + ttl, answer.error());
  }

  // The parent's own name may have led to this host. By now the origin's may be known to do so too.
  if (answer && is_origin_pending_ && (*answer)->server().address.is_loopback()) {
    origin_ = co_await client_.dialer.locate_origin(request_, true);
    if (is_denied()) co_return origin_.error();
  }
  co_return answer;
}

bool Forwarder::is_denied() const {
  return is_denied_everywhere(request_, origin_, router_.destinations());
}

bool Forwarder::may_ask_methods() const {
  return may_use_other_caches(request_, router_.settings()) && !is_denied() && !router_.sends_direct(request_.url);
}

Miss Forwarder::miss_with(const http::Fields& fields) const {
  const bool insists = request_.is_reload() || fields.has_token("Cache-Control", "no-cache");
  return {request_.url,          origin_ ? std::span{*origin_} : std::span<const IpAddress>{},
          request_.intercepts,   !insists,
          request_.is_from_mesh, request_.plan.asks_keyless_caches(),
          request_.key()};
}

Task<> Forwarder::wait_for_origin_address() {
  if (std::exchange(is_origin_pending_, false)) origin_ = co_await client_.dialer.locate_origin(request_);
}

Task<Forwarder::Answer> Forwarder::try_each_route(const http::Fields& fields) {
  const bool is_lookup_optional = may_leave_name_to_parent(request_, router_.settings(), router_.destinations());
  origin_ = co_await client_.dialer.locate_origin(request_, is_lookup_optional);
  if (request_.plan.is_follow_up() && !admits_follow_up(request_, origin_, router_.destinations()))
    co_return Problem::of_denied_host(request_.url.host);
  is_origin_pending_ = is_lookup_optional && !origin_ && origin_.error().kind == Problem::Kind::name_timeout;

  unable_caches_.clear();
  for (const auto& method : router_.methods()) {
    if (method->needs_origin_addresses() && !router_.forbids_direct(request_.url) && may_ask_methods()) {
      co_await wait_for_origin_address();
    }
    if (!may_ask_methods()) break;
    const Miss miss = miss_with(fields);
    std::unique_ptr<UpstreamExchange> exchange = co_await try_routes_of(*method, miss, fields);
    if (exchange) co_return std::move(exchange);
  }

  if (!request_.plan.asks_origin()) co_return give_up(fields);

  RoutingMethod* const offering_method = method_;
  Answer answer = co_await send_to_origin(fields);
  if (auto copy = std::move(offline_copy_);
      copy && (!answer || (*answer)->head().status >= 500 || (*answer)->head().status == 429)) {
    method_ = offering_method;
    co_return std::move(copy);
  }

  // If the origin fails this cache too, the others were not to blame.
  if (answer && (*answer)->way() == direct_way) report_unable_caches(fields);
  co_return answer;
}

Forwarder::Answer Forwarder::give_up(const http::Fields& fields) {
  // Its bytes will be checked, so it does not matter who has last seen the origin.
  if (offline_copy_) return std::move(offline_copy_);
  report_unable_caches(fields);
  const bool lacks_key = has_passed_over_keyless_ && !request_.plan.asks_keyless_caches();
  return Problem{lacks_key ? Problem::Kind::no_peer_key : Problem::Kind::not_cached, "No other cache has sent it."};
}

void Forwarder::report_unable_caches(const http::Fields& fields) {
  for (const auto& [method, route] : unable_caches_) {
    method->report_cannot_reach_origin(route, miss_with(fields));
    count_failure(route, fmt::format("It would not or could not fetch from {}.", request_.url.host));
  }
}

Task<std::unique_ptr<UpstreamExchange>> Forwarder::try_routes_of(RoutingMethod& method, const Miss& miss,
                                                                 const http::Fields& fields) {
  const std::vector<Route> routes = co_await method.routes_for(miss);
  for (const Route& offered : routes) {
    if (!offered.suits(miss)) continue;
    if (request_.plan.is_by_digest() && client_.corrupt_caches.has({offered.proxy.address}, Clock::now())) continue;
    std::optional<Route> secured = router_.secured(offered, miss);
    has_passed_over_keyless_ = has_passed_over_keyless_ || !secured;
    if (!secured) continue;
    Route& route = *secured;
    method_ = &method;
    const Hop hop{&route};
    Answer answer = co_await send_on(hop, fields);
    if (!answer && miss.is_public && judge_cache(answer.error()) == CacheVerdict::keyless) {
      route.is_keyed = false;
      answer = co_await send_on(hop, fields);
    }
    if (answer && (*answer)->head().status == 407) {
      client_.counters.failed_route_log.warning("{}", refusal_by(route, 407).detail);
    }

    switch (answer ? judge_cache(route, (*answer)->head(), router_.forbids_direct(request_.url))
                   : judge_cache(answer.error())) {
      case CacheVerdict::use: co_return std::move(*answer);
      case CacheVerdict::offline_copy: offline_copy_ = std::move(*answer); [[fallthrough]];
      case CacheVerdict::cannot_fetch: unable_caches_.emplace_back(method_, route); break;
      case CacheVerdict::denies_us: report_failure(route, "It does not allow this cache."); [[fallthrough]];
      case CacheVerdict::no_copy: client_.counters.false_hits.Increment(); break;
      case CacheVerdict::keyless: has_passed_over_keyless_ = true; break;
      case CacheVerdict::dead: report_failure(route, answer.error().detail); break;
    }
  }
  co_return nullptr;
}

OriginFacts Forwarder::origin_facts() const {
  const bool has_peers = !router_.settings().hierarchy.peers.empty();
  return {.is_loopback = is_for_this_host(),
          .forbids_direct = router_.forbids_direct(request_.url),
          .has_peers = has_peers,
          .seems_out_of_reach = has_peers && has_skipped_parents(request_) &&
                                client_.dialer.seems_out_of_reach(origin_, request_.url.port)};
}

Task<Forwarder::Answer> Forwarder::send_to_origin(const http::Fields& fields) {
  if (is_denied()) co_return origin_.error();
  const OriginPlan plan = plan_origin(request_, origin_facts());
  if (plan == OriginPlan::direct) co_return co_await send_direct(fields);

  const auto gateways = co_await find_gateways(router_, request_);
  if (!gateways && plan == OriginPlan::parents) co_return gateways.error();
  if (!gateways) co_return co_await send_direct(fields);

  if (plan == OriginPlan::direct_then_parents) {
    Answer direct = co_await send_direct(fields);
    if (direct || !direct.error().is_failure_to_connect()) co_return direct;
    Answer answer = co_await send_through(*gateways, fields);
    co_return answer ? std::move(answer) : std::move(direct);
  }
  Answer answer = co_await send_through(*gateways, fields);
  if (answer || plan == OriginPlan::parents) co_return answer;
  co_return co_await send_direct(fields);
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
  for (Route route : gateways.routes) {
    const HttpsTransit transit =
        request_.url.secure ? router_.links().transit_to(route.proxy, route.name) : HttpsTransit::clear;
    route.is_keyed = transit == HttpsTransit::keyed_link;
    Hop hop{&route, needs_tunnel(request_, transit)};
    answer = co_await send_on(hop, fields);
    if (!answer && judge_parent(hop.is_tunnel, answer.error()) == ParentVerdict::keyless) {
      hop.is_tunnel = true;
      answer = co_await send_on(hop, fields);
    }

    const ParentVerdict verdict =
        answer ? judge_parent(route, hop.is_tunnel, (*answer)->head()) : judge_parent(hop.is_tunnel, answer.error());
    if (verdict == ParentVerdict::dead) report_failure(route, answer.error().detail);
    if (verdict == ParentVerdict::cannot_fetch_hide_page) answer = refusal_by(route, (*answer)->head().status);
    if (verdict == ParentVerdict::use || (was_sent_ && !request_.is_replayable())) break;
  }
  co_return answer;
}

Task<Forwarder::Answer> Forwarder::send_on(Hop hop, const http::Fields& fields) {
  const Route* const cache = hop.is_tunnel ? nullptr : hop.route;
  outgoing_.head = request_text(request_, cache, fields);

  // A server may close an idle connection at any moment, so only what can be sent again may risk one. But a connection
  // that is logged in is the only one that will do.
  for (auto idle = request_.is_replayable() || request_.own_connections ? take_idle(hop) : nullptr;; idle = nullptr) {
    Dialed connection = idle;
    if (!idle && !cancellation_.is_cancelled()) connection = co_await dial(hop);
    if (cancellation_.is_cancelled()) co_return given_up();
    if (!connection) co_return connection.error();

    auto exchange = std::make_unique<UpstreamExchange>(client_.monitor, client_.counters.activity, pool(), *connection,
                                                       cache != nullptr ? std::optional{*cache} : std::nullopt,
                                                       hop.route != nullptr ? hop.route->way : direct_way);
    cancellation_.awaited_ = exchange.get();
    const std::optional<Problem> problem = co_await exchange->send(outgoing_);
    cancellation_.awaited_ = nullptr;
    if (cancellation_.is_cancelled()) co_return given_up();
    log::debug("{} for {} went to {} ({}): {}", request_.head.method, request_.url.host, exchange->server(),
               exchange->way(), problem ? problem->detail : std::to_string(exchange->head().status));
    outgoing_.body.reset();
    was_sent_ = true;
    if (!problem) co_return exchange;
    if (!idle || !may_retry_after_idle(request_, *problem)) co_return *problem;
  }
}

const std::shared_ptr<ConnectionPool>& Forwarder::pool() const {
  return request_.own_connections ? request_.own_connections : client_.pool;
}

std::shared_ptr<Connection> Forwarder::take_idle(Hop hop) const {
  if (hop.route != nullptr && !hop.is_tunnel) {
    if (!hop.route->is_keyed) return pool()->take(hop.route->proxy);
    for (const std::string& name : router_.links().pool_names()) {
      if (auto link = pool()->take(hop.route->proxy, name)) return link;
    }
    return nullptr;
  }
  const http::Url& url = request_.url;
  const std::string tls_server = url.secure ? HostPort{url.host, url.port}.to_string() : "";
  if (hop.is_tunnel) return pool()->take(hop.route->proxy, tls_server);
  for (const IpAddress& address : *origin_) {
    if (auto connection = pool()->take({address, url.port}, tls_server)) return connection;
  }
  return nullptr;
}

Task<Dialed> Forwarder::dial(Hop hop) {
  Dialer& dialer = client_.dialer;
  if (hop.route == nullptr) co_return co_await dialer.dial_origin(*origin_, request_);
  if (!hop.is_tunnel && hop.route->is_keyed) co_return co_await dial_link(router_.links(), *hop.route);
  if (!hop.is_tunnel) co_return co_await dialer.dial_cache(*hop.route);
  const Dialed tunnel = co_await client_.tunnels.dial_through(*method_, *hop.route, request_);
  if (!tunnel) co_return tunnel;
  co_return co_await dialer.secure(*tunnel, request_.url);
}

// A cache also cuts a body short when its own upstream does, and that is no fault of its own.
Task<> Forwarder::report_broken_body(Route route) {
  const bool is_alive = co_await client_.monitor.is_alive(route);
  if (!is_alive) report_failure(route, "It died in the middle of a body.");
}

void Forwarder::report_failure(const Route& route, std::string_view reason) {
  if (cancellation_.is_cancelled()) return;
  method_->report_failure(route);
  count_failure(route, reason);
}

void Forwarder::count_failure(const Route& route, std::string_view reason) {
  client_.counters.failed_routes.Increment();
  client_.counters.failed_route_log.warning("next hop {} failed, so requests go another way: {}", route.proxy, reason);
}

}  // namespace translucent::cache
