#include "cache/upstream/forwarder.h"

#include "cache/body/body.h"
#include "cache/net/waiter.h"
#include "cache/routing/mesh/mesh.h"
#include "cache/upstream/peer_status.h"
#include "cache/upstream/request_text.h"

namespace translucent::cache {

constexpr Duration redial_interval = 500ms;

Forwarder::Forwarder(UpstreamClient& client, const Request& request, FetchControl& control,
                     std::shared_ptr<BodyStream> upload, OnInterim on_interim)
    : client_{client},
      router_{client.router},
      request_{request},
      control_{control},
      outgoing_{.body = std::move(upload),
                .is_chunked = request_.framing.kind == http::Framing::Kind::chunked,
                .is_head_request = request_.head.has_method("HEAD"),
                .asks_for_websocket = request_.asks_for_websocket,
                .response_timeout = client.settings.response_timeout,
                .on_interim = std::move(on_interim)} {}

Task<Forwarder::Answer> Forwarder::send(const http::Fields& fields) {
  began_ = Clock::now();
  if (!request_.pinned_address && request_.plan.asks_origin() && !control_.is_resuming) {
    if (auto known = client_.origins.health.known_answer(request_, began_))
      co_return co_await repeat(std::move(*known), fields);
  }
  Answer answer = co_await try_each_route(fields);

  // The parent's own name may have led to this host. By now the origin's may be known to do so too.
  if (answer && is_origin_pending_ && (*answer)->server().address.is_loopback()) {
    origin_ = co_await client_.dialer.locate_origin(request_, NameWait::brief);
    if (is_denied()) co_return origin_.error();
  }
  co_return answer;
}

Task<Forwarder::Answer> Forwarder::repeat(Problem known, const http::Fields& fields) {
  if (!router_.has_stand_ins()) co_return known;
  origin_ = co_await client_.dialer.locate_origin(request_, NameWait::brief);
  if (is_denied_follow_up()) co_return Problem::of_denied_host(request_.url.host);
  has_asked_stand_ins_ = false;
  std::unique_ptr<UpstreamExchange> exchange = co_await try_stand_ins(fields);
  if (!exchange) exchange = std::move(offline_copy_);
  co_return exchange ? Answer{std::move(exchange)} : known;
}

void Forwarder::note_health(const Answer& answer) const {
  if (request_.pinned_address || control_.is_cancelled()) return;
  OriginHealth& health = client_.origins.health;
  if (!answer) {
    const Duration ttl = is_origin_pending_ ? 0s : client_.settings.negative_ttl;
    return health.note_failure(request_, answer.error(), ttl, Clock::now());
  }
  // A copy that another cache has says nothing of the origin.
  const http::ResponseHead& head = (*answer)->head();
  if ((*answer)->route() && is_copy(head)) return;
  const Instant now = Clock::now();
  health.note_answer(request_, head, now);
  if (head.status < 500 && head.status != 429) client_.origins.outages.note_answer(request_.url, now);
}

Task<bool> Forwarder::has_caches_to_ask() {
  if (router_.settings().has_listed_caches() || router_.mesh().is_joined()) co_return true;
  co_await wait_for_origin_address(wait_for_caches());
  if (!origin_) co_return true;
  if (request_.storage) co_await locate_storage();
  const Miss miss = miss_with({});
  for (RoutingMethod* const method : router_.methods()) {
    const std::vector<Route> routes = co_await method->routes_for(miss);
    if (!routes.empty()) co_return true;
  }
  co_return false;
}

bool Forwarder::is_denied() const {
  return is_denied_everywhere(request_, origin_, router_.destinations());
}

bool Forwarder::is_denied_follow_up() const {
  return request_.plan.is_follow_up() && !admits_follow_up(request_, origin_, router_.destinations());
}

bool Forwarder::may_ask_methods() const {
  return may_use_other_caches(request_, router_.settings()) && !is_denied() && !router_.sends_direct(request_.url);
}

bool Forwarder::is_only_for_copy() const {
  return request_.mesh_role == MeshRole::copy && !control_.is_resuming;
}

bool Forwarder::has_fallback() const {
  return control_.has_stale_copy || offline_copy_ || !request_.plan.asks_origin();
}

NameWait Forwarder::wait_for_caches() const {
  const bool can_do_without = (has_fallback() || router_.has_stand_ins() || client_.settings.is_offline) &&
                              !router_.destinations().needs_address(request_.url.host);
  return can_do_without ? NameWait::while_dns_answers : NameWait::full;
}

Task<> Forwarder::wait_for_origin_address(NameWait wait) {
  origin_ = co_await client_.dialer.locate_origin(request_, wait);
  is_origin_pending_ = wait != NameWait::full && !origin_ && origin_.error().kind == Problem::Kind::name_timeout;
}

Task<Forwarder::Answer> Forwarder::try_each_route(const http::Fields& fields) {
  if (client_.settings.is_offline && !router_.settings().uses_other_caches())
    co_return Problem::of_offline_cache(request_.url.host);
  const bool is_lookup_optional = may_leave_name_to_parent(request_, router_.settings(), router_.destinations());
  const NameWait wait = is_lookup_optional ? NameWait::brief : wait_for_caches();
  origin_ = co_await client_.dialer.locate_origin(request_, wait);
  is_origin_pending_ = wait != NameWait::full && !origin_ && origin_.error().kind == Problem::Kind::name_timeout;
  if (is_denied_follow_up()) co_return Problem::of_denied_host(request_.url.host);
  has_asked_stand_ins_ = false;
  std::unique_ptr<UpstreamExchange> exchange;
  if (may_ask_methods()) exchange = co_await try_methods(fields);
  if (!exchange && (!origin_ || request_.plan.is_in_outage())) exchange = co_await try_stand_ins(fields);
  if (exchange) {
    Answer answer = std::move(exchange);
    note_health(answer);
    co_return answer;
  }
  if (!request_.plan.asks_origin() || (is_only_for_copy() && request_.head.has_method("GET"))) co_return give_up();

  RoutingMethod* offering_method = method_;
  Answer answer = co_await try_origin(fields);
  if (!answer && answer.error().is_origin_offline() && !offline_copy_) {
    exchange = co_await try_stand_ins(fields);
    if (exchange) co_return std::move(exchange);
    offering_method = method_;
  }
  if (auto copy = std::move(offline_copy_);
      copy && (!answer || (*answer)->head().status >= 500 || (*answer)->head().status == 429)) {
    method_ = offering_method;
    co_return std::move(copy);
  }
  // If the origin fails this cache too, the others were not to blame.
  if (answer && (*answer)->way() == direct_way && !control_.unable_caches_.empty()) report_unable_caches(fields);
  co_return answer;
}

Task<Forwarder::Answer> Forwarder::try_origin(const http::Fields& fields) {
  OriginHealth& health = client_.origins.health;
  const auto& wait = client_.settings.fallback_wait;
  if (offline_copy_ && wait) {
    // The cache that has offered it has used up most of the wait. With a copy here too, the request has been advised
    // already.
    const auto advice = control_.has_stale_copy ? OriginHealth::Advice::probe : health.advise(request_, Clock::now());
    if (advice > OriginHealth::Advice::probe) co_return Problem{Problem::Kind::response_timeout};
    outgoing_.head_deadline =
        std::max(Clock::now() + probe_wait, advice == OriginHealth::Advice::ask ? began_ + *wait : began_);
  } else if (wait && health.peek(request_, Clock::now()) != OriginHealth::Advice::ask &&
             formats::is_optional(request_.url.to_string())) {
    // Or it would hold up a job that has all that it needs.
    outgoing_.head_deadline = Clock::now() + *wait;
  }
  Answer answer = co_await send_to_origin(fields);
  const Instant deadline = std::exchange(outgoing_.head_deadline, Instant::max());
  const bool has_given_up = !answer && deadline != Instant::max() && Clock::now() >= deadline;
  has_given_up ? health.note_silence(request_, Clock::now()) : note_health(answer);
  co_return answer;
}

Forwarder::Answer Forwarder::give_up() {
  // Its bytes will be checked, or it is wanted for an outage. So it does not matter who has last seen the origin.
  if (offline_copy_) return std::move(offline_copy_);
  const bool lacks_key = has_passed_over_keyless_ && !request_.plan.asks_keyless_caches();
  return Problem{lacks_key ? Problem::Kind::no_peer_key : Problem::Kind::not_cached, "No other cache has sent it."};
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
  if (client_.settings.is_offline) co_return Problem::of_offline_cache(request_.url.host);
  const NameWait wait = has_fallback() ? NameWait::while_dns_answers : NameWait::full;
  if (is_origin_pending_) co_await wait_for_origin_address(wait);
  for (const Hop direct;;) {
    Answer answer = origin_ ? Answer{} : origin_.error();
    if (origin_) answer = co_await send_on(direct, fields);
    if (answer || !answer.error().is_failure_to_connect() || Clock::now() >= control_.redial_until) co_return answer;
    const auto pause = Waiter::make(client_.dialer.executor);
    co_await pause->wait(Clock::now() + redial_interval);
    if (control_.is_cancelled()) co_return given_up();
    co_await wait_for_origin_address(NameWait::full);
  }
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
  if (hop.is_tunnel && client_.settings.is_offline) co_return Problem::of_offline_cache(request_.url.host);
  const Route* const cache = hop.is_tunnel ? nullptr : hop.route;
  outgoing_.head = request_text(request_, cache, fields, request_.is_resuming || control_.is_resuming);
  if (control_.asks_cache_since != nullptr)
    *control_.asks_cache_since = cache != nullptr ? WallClock::now() : WallTime::max();

  // A server may close an idle connection at any moment, so only what can be sent again may risk one. But a connection
  // that is logged in is the only one that will do.
  for (auto idle = request_.is_replayable() || request_.own_connections ? take_idle(hop) : nullptr;; idle = nullptr) {
    Dialed connection = idle;
    if (!idle && !control_.is_cancelled()) connection = co_await dial(hop);
    if (control_.is_cancelled()) co_return given_up();
    if (!connection) co_return connection.error();

    auto exchange = exchange_on(*connection, hop);
    if (const auto& body = request_.held_body) outgoing_.body = body->open({0, body->size()});
    control_.awaited_ = exchange.get();
    const std::optional<Problem> problem = co_await exchange->send(outgoing_);
    control_.awaited_ = nullptr;
    if (control_.is_cancelled()) co_return given_up();
    log::debug("{} for {} went to {} ({}): {}", request_.head.method, request_.url.host, exchange->server(),
               exchange->way(), problem ? problem->detail : std::to_string(exchange->head().status));
    outgoing_.body.reset();
    was_sent_ = true;
    if (!problem) co_return exchange;
    if (!idle || !may_retry_after_idle(request_, *problem)) co_return *problem;
  }
}

std::unique_ptr<UpstreamExchange> Forwarder::exchange_on(const std::shared_ptr<Connection>& connection, Hop hop) const {
  const bool is_with_cache = hop.route != nullptr && !hop.is_tunnel;
  return std::make_unique<UpstreamExchange>(client_.monitor, client_.counters.activity, pool(), connection,
                                            is_with_cache ? std::optional{*hop.route} : std::nullopt,
                                            hop.route != nullptr ? hop.route->way : direct_way);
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
  if (hop.route == nullptr) co_return co_await dialer.dial_origin(*origin_, request_, outgoing_.head_deadline);
  if (!hop.is_tunnel && hop.route->is_keyed) co_return co_await dial_link(router_.links(), *hop.route);
  if (!hop.is_tunnel) co_return co_await dialer.dial_cache(*hop.route);
  const Dialed tunnel = co_await client_.tunnels.dial_through(*method_, *hop.route, request_);
  if (!tunnel) co_return tunnel;
  co_return co_await dialer.secure(*tunnel, request_.url);
}

void Forwarder::report_failure(const Route& route, std::string_view reason) {
  if (control_.is_cancelled()) return;
  method_->report_failure(route);
  count_failure(route, reason);
}

void Forwarder::count_failure(const Route& route, std::string_view reason) {
  client_.counters.failed_routes.add();
  client_.counters.failed_route_log.warning("next hop {} failed, so requests go another way: {}", route.proxy, reason);
}

}  // namespace translucent::cache
