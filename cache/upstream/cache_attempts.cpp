// The steps of a `Forwarder` that ask other caches.
#include "cache/net/waiter.h"
#include "cache/routing/mesh/mesh.h"
#include "cache/upstream/forwarder.h"
#include "common/text.h"

namespace translucent::cache {

/// An address that has just died may be a cluster's. Its new holder can go on with the body, and the origin would
/// have to send it once for each cache that was reading.
constexpr Duration time_for_new_holder = 1200ms;

Miss Forwarder::miss_with(const http::Fields& fields) const {
  const bool insists = request_.is_reload() || fields.has_token("Cache-Control", "no-cache");
  return {.url = request_.url,
          .origin_addresses = origin_ ? std::span{*origin_} : std::span<const IpAddress>{},
          .intercepts = request_.intercepts,
          .accepts_copy = !insists,
          .is_outdated_in_mesh = control_.is_outdated_in_mesh,
          .mesh_role = request_.mesh_role,
          .is_public = request_.plan.asks_keyless_caches(),
          .key = request_.key(),
          .storage = storage_.empty() ? nullptr : request_.storage.get(),
          .storage_addresses = storage_,
          .sender = request_.client};
}

Task<> Forwarder::locate_storage() {
  if (!router_.destinations().may_admit(request_.storage->host)) co_return;
  auto found = co_await client_.dialer.resolver.resolve_while_dns_answers(request_.storage->host);
  if (found) storage_ = std::move(*found);
}

Task<std::unique_ptr<UpstreamExchange>> Forwarder::try_methods(const http::Fields& fields) {
  if (request_.storage) co_await locate_storage();
  for (RoutingMethod* const method : router_.methods()) {
    if (is_only_for_copy() && method != &router_.mesh()) continue;
    if (is_origin_pending_ && method->needs_origin_addresses() && !router_.forbids_direct(request_.url))
      co_await wait_for_origin_address(wait_for_caches());
    if (!may_ask_methods()) break;
    const Miss miss = miss_with(fields);
    const std::vector<Route> routes = co_await method->routes_for(miss);
    if (routes.empty()) continue;
    RoutingMethod* const earlier = std::exchange(method_, method);
    const UpstreamExchange* const earlier_copy = offline_copy_.get();
    std::unique_ptr<UpstreamExchange> exchange = co_await try_routes(routes, miss, fields);
    if (exchange) co_return std::move(exchange);
    if (earlier_copy != nullptr && earlier_copy == offline_copy_.get()) method_ = earlier;
  }
  co_return nullptr;
}

Task<std::unique_ptr<UpstreamExchange>> Forwarder::try_stand_ins(const http::Fields& fields) {
  if (std::exchange(has_asked_stand_ins_, true) || offline_copy_ || is_only_for_copy() || !may_ask_methods())
    co_return nullptr;
  // They may be off the origin's route, and each may take as long to give up on the origin as this cache has.
  if (request_.has_credentials() || control_.has_stale_copy) co_return nullptr;
  const Miss miss = miss_with(fields);
  for (RoutingMethod* const method : router_.methods()) {
    const std::vector<Route> routes = method->stand_ins_for(miss);
    if (routes.empty()) continue;
    method_ = method;
    std::unique_ptr<UpstreamExchange> exchange = co_await try_routes(routes, miss, fields);
    if (!exchange && !offline_copy_) continue;
    client_.counters.stand_ins.add();
    client_.counters.stand_in_log.warning("{} cannot be reached, so the caches that routers named last stand in for it",
                                          request_.url.host);
    co_return std::move(exchange);
  }
  co_return nullptr;
}

bool Forwarder::is_worth_asking(const Route& route, const Miss& miss) const {
  if (!route.suits(miss) || (route.is_failover && client_.monitor.is_down(route.proxy))) return false;
  if (has_asked_stand_ins_ && offline_copy_) return false;
  return !request_.plan.is_by_digest() || !client_.corrupt_caches.has({route.proxy.address}, Clock::now());
}

Task<std::unique_ptr<UpstreamExchange>> Forwarder::try_routes(const std::vector<Route>& routes, const Miss& miss,
                                                              const http::Fields& fields) {
  RouteOrder order{routes};
  while (const std::optional<Route> offered = order.next()) {
    const auto is_offered = [&](const auto& unable) { return unable.route.proxy == offered->proxy; };
    if (has_asked_stand_ins_ && std::ranges::any_of(control_.unable_caches_, is_offered)) {
      order.skip_failovers();
      continue;
    }
    if (!is_worth_asking(*offered, miss)) continue;
    std::optional<Route> secured = router_.secured(*offered, miss);
    has_passed_over_keyless_ = has_passed_over_keyless_ || !secured;
    if (!secured) continue;
    Route& route = *secured;
    const Hop hop{&route};
    Answer answer = co_await send_on(hop, fields);
    if (!answer && miss.is_public && judge_cache(answer.error()) == CacheVerdict::keyless) {
      route.is_keyed = false;
      answer = co_await send_on(hop, fields);
    }
    const CacheVerdict verdict = answer ? judge_cache(route, (*answer)->head(), router_.forbids_direct(request_.url))
                                        : judge_cache(answer.error());
    if (verdict == CacheVerdict::use) {
      if (route.is_failover) report_unable_caches(fields);
      co_return std::move(*answer);
    }
    note_refusal(route, verdict, std::move(answer), order);
  }
  co_return nullptr;
}

void Forwarder::note_refusal(const Route& route, CacheVerdict verdict, Answer answer, RouteOrder& order) {
  if (answer && verdict != CacheVerdict::offline_copy) (*answer)->take_body();  // That frees its connection.
  const unsigned status = answer ? (*answer)->head().status : 0;
  if (status == 407) client_.counters.failed_route_log.warning("{}", refusal_by(route, 407).detail);
  switch (verdict) {
    case CacheVerdict::use: break;
    case CacheVerdict::referral:
      order.follow_referral(route, parse_number<std::uint32_t>((*answer)->head().fields.joined(mesh_field)));
      break;
    case CacheVerdict::offline_copy: offline_copy_ = std::move(*answer); [[fallthrough]];
    case CacheVerdict::cannot_fetch:
      if (verdict == CacheVerdict::offline_copy || !is_about_cache_itself(status)) order.skip_failovers();
      control_.unable_caches_.push_back(
          {method_, route, storage_.empty() ? std::nullopt : std::optional{*request_.storage}, storage_});
      break;
    case CacheVerdict::denies_us: report_failure(route, "It does not allow this cache."); [[fallthrough]];
    case CacheVerdict::no_copy:
      // Nobody has said that a member has it.
      if (route.mesh_role == MeshRole::none) client_.counters.false_hits.add();
      break;
    case CacheVerdict::keyless: has_passed_over_keyless_ = true; break;
    case CacheVerdict::dead:
      report_failure(route, answer.error().detail);
      // If the whole mesh is cut off, its members should not be waited for one after another.
      for (const Route& other : order.failovers()) client_.monitor.check(other);
      break;
  }
}

Task<Forwarder::Answer> Forwarder::send_to_cache(Route route, const http::Fields& fields) {
  const std::optional<Route> secured = router_.secured(std::move(route), miss_with(fields));
  if (!secured) co_return Problem{Problem::Kind::no_peer_key, "That cache may not be asked for https."};
  const Hop hop{&*secured};
  co_return co_await send_on(hop, fields);
}

void Forwarder::report_unable_caches(const http::Fields& fields) {
  for (const auto& [method, route, storage, storage_addresses] : std::exchange(control_.unable_caches_, {})) {
    Miss miss = miss_with(fields);
    miss.storage = storage ? &*storage : nullptr;
    miss.storage_addresses = storage_addresses;
    method->report_cannot_reach_origin(route, miss);
    count_failure(route, fmt::format("It would not or could not fetch from {}.", request_.url.host));
  }
}

// A cache also cuts a body short when its own upstream does, and that is no fault of its own.
Task<bool> Forwarder::report_broken_body(Route route) {
  const Instant deadline = Clock::now() + time_for_new_holder;
  const bool is_alive = co_await client_.monitor.is_alive(route, Clock::now());
  const bool may_be_cluster = route.mesh_role == MeshRole::none && route.kind != PeerRequestKind::only_if_cached;
  bool is_served = is_alive;
  while (!is_served && may_be_cluster && Clock::now() < deadline && !control_.is_cancelled()) {
    const auto pause = Waiter::make(client_.dialer.executor);
    co_await pause->wait(Clock::now() + 150ms);
    is_served = co_await client_.monitor.is_alive(route);
  }
  if (!is_served) report_failure(route, "It died in the middle of a body.");
  co_return is_alive;
}

}  // namespace translucent::cache
