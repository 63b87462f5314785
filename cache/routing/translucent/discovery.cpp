#include "cache/routing/translucent/discovery.h"

#include "cache/net/waiter.h"
#include "common/net/interfaces.h"

namespace translucent::cache {
namespace {

/// How long after requests have stopped waiting an answer is still taken.
constexpr Duration grace_for_late_answers = 2s;
/// A router names a dead cache until its probes have noticed, and other askers take their turns in between. A choice by
/// hash among two caches hits the dead one with every other made-up host, and so 14 times in a row once in 16,000.
constexpr unsigned max_router_answers = 16;

/// At another site, its name or address may be another machine's, and with http no certificate would show that.
bool may_be_local(const Miss& miss) {
  if (miss.url.secure) return false;
  const std::string& host = miss.url.host;
  if (miss.origin_addresses.empty()) return host.find('.') == std::string::npos || host.ends_with(".local");
  const std::vector<Prefix> ranges = private_ranges();
  return std::ranges::any_of(miss.origin_addresses,
                             [&](const IpAddress& address) { return any_contains(ranges, address); });
}

std::vector<Route> routes_to(const NextHop& next_hop, const Miss& miss, const IsUsable& is_usable) {
  static const Members none;
  const Route named{
      way::translucent, next_hop.proxy, miss.intercepts + 1, next_hop.round_trip, PeerRequestKind::fetch_on_path,
      next_hop.icp,     next_hop.router};
  return routes_into(next_hop.members ? *next_hop.members : none, named, miss, is_usable);
}

}  // namespace

std::optional<Discovery::Target> Discovery::target_of(const Miss& miss) const {
  if (!settings_.enabled || miss.intercepts >= settings_.max_intercepts) return std::nullopt;
  Target target{.addresses = addresses_to_ask(miss.destination_addresses())};
  if (target.addresses.empty()) return std::nullopt;
  target.url = url_for_discovery(miss.destination());
  target.host = miss.destination().host;
  const std::scoped_lock lock{shared_.mutex};
  target.key = shared_.table.key_for(target.addresses.front(), miss.intercepts, target.url);
  return target;
}

Task<std::optional<NextHop>> Discovery::next_hop_for(const Target& target) {
  std::unique_lock lock{shared_.mutex};
  const auto decision = shared_.table.consult(target.key, Clock::now());
  lock.unlock();
  if (decision.ask) spawn(executor_, discover(target));
  if (!decision.wait_until) co_return decision.next_hop;
  co_return co_await wait_for_answer(target.key);
}

// A router names its hub to a cache that it does not list. That answer outlasts the cache's joining the hub, and the
// other members' lists outlast its leaving.
bool Discovery::is_own_mesh(const NextHop& next_hop, const Miss& miss) const {
  if (!mesh_.settings().follows_agent || !mesh_.is_joined()) return false;
  if (next_hop.members && mesh_.find_self(*next_hop.members)) return true;
  const bool is_from_member = miss.mesh_role == MeshRole::owner || miss.mesh_role == MeshRole::copy;
  const Placement own = mesh_.place_at_once(&miss);
  const auto is_own = [&](const Endpoint& cache) {
    const auto is_there = [&](const icp::Member& member) { return is_at(member, cache); };
    return (is_from_member && cache.address == miss.sender) || (own.self && std::ranges::any_of(own.members, is_there));
  };
  const auto is_own_member = [&](const icp::Member& member) {
    return is_own(http_of(member, true)) || is_own(http_of(member, false));
  };
  return is_own(next_hop.proxy) || (next_hop.members && std::ranges::any_of(*next_hop.members, is_own_member));
}

Task<std::vector<Route>> Discovery::routes_for(const Miss& miss) {
  const std::optional<Target> target = target_of(miss);
  if (!target) co_return std::vector<Route>{};
  std::optional<NextHop> next_hop = co_await next_hop_for(*target);
  std::unique_lock lock{shared_.mutex, std::defer_lock};
  if (next_hop && is_own_mesh(*next_hop, miss)) {
    lock.lock();
    shared_.table.forget(next_hop->proxy, Clock::now());
    lock.unlock();
    next_hop = co_await next_hop_for(*target);
    if (next_hop && is_own_mesh(*next_hop, miss)) next_hop.reset();
  }
  if (!next_hop) co_return std::vector<Route>{};

  bool is_any_up = false;
  lock.lock();
  std::vector<Route> routes = routes_to(*next_hop, miss, [&](const Route& route) {
    if (next_hop->members && monitor_.is_down(route.proxy)) return false;
    is_any_up = true;
    return !shared_.table.is_dropped_for(route.proxy, target->key, Clock::now());
  });
  // The next router may have a cache.
  if (!is_any_up) shared_.table.drop(next_hop->proxy, Clock::now());
  co_return routes;
}

std::vector<Route> Discovery::stand_ins_for(const Miss& miss) {
  if (!has_stand_ins() || miss.intercepts >= settings_.max_intercepts) return {};
  std::unique_lock lock{shared_.mutex};
  if (may_be_local(miss) && shared_.routed_origins.find(miss.url.host) == nullptr) return {};
  const std::vector<NextHop> last_named = shared_.last_named.usable(settings_, WallClock::now());
  lock.unlock();
  std::vector<Route> routes;
  for (const NextHop& next_hop : last_named) {
    if (is_own_mesh(next_hop, miss)) continue;
    const auto more = routes_to(next_hop, miss, [&](const Route& route) { return !monitor_.is_down(route.proxy); });
    routes.insert(routes.end(), more.begin(), more.end());
  }
  return routes;
}

void Discovery::prepare_route(const Miss& miss) {
  const std::optional<Target> target = target_of(miss);
  if (!target) return;
  std::unique_lock lock{shared_.mutex};
  const bool ask = shared_.table.prepare(target->key, Clock::now());
  lock.unlock();
  if (ask) spawn(executor_, discover(*target));
}

void Discovery::report_failure(const Route& route) {
  monitor_.report_down(route);
  if (route.mesh_role != MeshRole::none) return;
  const std::scoped_lock lock{shared_.mutex};
  shared_.table.drop(route.proxy, Clock::now());
}

void Discovery::report_cannot_reach_origin(const Route& route, const Miss& miss) {
  const std::optional<Target> target = target_of(miss);
  const std::scoped_lock lock{shared_.mutex};
  if (target) shared_.table.drop(route.proxy, Clock::now(), target->key);
}

// The deadline moves when the router has answered.
Task<std::optional<NextHop>> Discovery::wait_for_answer(Key key) {
  const auto waiter = Waiter::make(executor_);
  for (;;) {
    std::unique_lock lock{shared_.mutex};
    const std::optional<Instant> deadline = shared_.table.deadline_of(key);
    if (!deadline) co_return shared_.table.latest(key);
    if (Clock::now() >= *deadline) {
      shared_.table.note_timed_out_wait(key);
      shared_.timed_out_waits.add();
      co_return std::nullopt;
    }
    shared_.waiting[key.by_address()].add(waiter);
    lock.unlock();
    const bool has_ended = co_await waiter->wait(*deadline);
    lock.lock();
    if (has_ended) co_return shared_.table.latest(key);
  }
}

Task<> Discovery::discover(Target target) {
  DiscoveryResult result;
  // This host, or the path with the agents on it, may have only the second family.
  for (const IpAddress& origin : target.addresses) {
    const DiscoveryResult found = co_await find_cache(origin, target);
    // Silence on one path is what requests would wait for again, whatever the other path said.
    if (&origin == &target.addresses.front() || found.kind != DiscoveryResult::Kind::unreachable) result = found;
    if (found.kind != DiscoveryResult::Kind::unreachable && found.kind != DiscoveryResult::Kind::unanswered) break;
  }
  const std::scoped_lock lock{shared_.mutex};
  shared_.table.learn(target.key, result, Clock::now());
  if (result.next_hop) shared_.routed_origins[target.host] = true;
  // A member that has yet to learn its mesh would displace all that is known of that.
  if (result.next_hop && !(result.lacks_members && shared_.has_last_named)) {
    shared_.last_named.note({*result.next_hop, WallClock::now(), settings_.keyring.has_value()});
    shared_.has_last_named = true;
  }
  shared_.results.count(result.kind);
  if (auto waiting = shared_.waiting.extract(target.key.by_address())) waiting.mapped().wake_all();
}

Task<DiscoveryResult> Discovery::find_cache(IpAddress origin, const Target& target) {
  using Kind = DiscoveryResult::Kind;
  std::vector<Endpoint> dead;
  for (unsigned count = 1; count <= max_router_answers; ++count) {
    // A router that chooses by hash would name the same cache for the same host.
    const bool is_repeating = count > dead.size() + 1;
    const std::string url = is_repeating ? fmt::format("http://{}.retry.invalid/", random_nonzero()) : target.url;
    const Instant start = Clock::now();
    std::optional<Question> question{executor_};
    const auto named = co_await ask_router(*question, origin, target.key.hops, url);
    if (!named && !dead.empty()) break;
    if (!named)
      co_return DiscoveryResult{named.error() == asio::error::timed_out ? Kind::unanswered : Kind::unreachable};
    if (!named->cache || is_this_cache(*named->cache))
      co_return DiscoveryResult{Kind::no_cache_ahead, {}, named->lifetime};

    // With no other to be had, it gets the time that a cache far from its router needs. Nobody waits for that.
    const bool is_new = std::ranges::count(dead, *named->cache) == 0;
    if (!is_new && count < max_router_answers) continue;
    Duration patience = settings_.timeout + grace_for_late_answers;
    if (is_new) {
      const std::scoped_lock lock{shared_.mutex};
      patience = shared_.table.note_router_answer(target.key, Clock::now() - start, Clock::now());
    }
    // The cache answers a forwarded query to the same port and number, sooner than it can answer this cache's own.
    // That one is still sent, since a NAT or firewall may not let the other answer in.
    if (!named->was_forwarded || is_repeating) question.emplace(executor_);
    const auto result = co_await ask_cache(*question, *named, target, patience);
    if (result) co_return *result;
    dead.push_back(*named->cache);
  }
  shared_.unusable_cache_log.warning(
      "a router names the cache at {}, but nothing answers ICP there; check that it runs, and the router's address and "
      "ICP port for it",
      dead.back());
  co_return DiscoveryResult{Kind::next_hop_down};
}

Task<Result<RouterReply, ErrorCode>> Discovery::ask_router(Question& question, IpAddress origin, unsigned hops,
                                                           std::string_view url) {
  icp::Query query{.header = {.option_data = hops}, .url = url};
  Result<RouterReply, Ignored> reply;
  const auto read = [&](Bytes datagram) {
    return is_taken(reply = read_router_reply(datagram, query, settings_), origin);
  };
  const Endpoint toward{origin, icp::default_port};
  const ErrorCode failure = co_await question.ask(toward, query, settings_.timeout + grace_for_late_answers, read);
  if (failure) co_return failure;
  co_return *reply;
}

/// The error is for a cache that is dead or stopping, so that another may do.
Task<Result<DiscoveryResult, ErrorCode>> Discovery::ask_cache(Question& question, const RouterReply& named,
                                                              const Target& target, Duration patience) {
  const Endpoint cache = named.cache.value();
  icp::NoInterceptQuery query{.header = {.option_data = target.key.hops + 1}, .url = target.url};
  Result<CacheReply, Ignored> reply;
  const auto read = [&](Bytes datagram) {
    return is_taken(reply = read_cache_reply(datagram, query, settings_), cache.address);
  };
  const Instant start = Clock::now();
  if (const ErrorCode failure = co_await question.ask(cache, query, patience, read)) co_return failure;
  if (!reply->http_port) {
    shared_.unusable_cache_log.warning(
        "a router names the cache at {}, but it declines to serve this one; check its --allow and --listen", cache);
    if (reply->is_stopping) co_return ErrorCode{asio::error::shut_down};
    co_return DiscoveryResult{DiscoveryResult::Kind::next_hop_down, {}, named.lifetime};
  }
  NextHop next_hop{
      {reply->address.value_or(cache.address), *reply->http_port}, Clock::now() - start, cache, named.router};
  if (!reply->members.empty()) next_hop.members = std::make_shared<const Members>(std::move(reply->members));
  const auto lifetime = named.lifetime && reply->lifetime ? std::min(named.lifetime, reply->lifetime)
                                                          : std::max(named.lifetime, reply->lifetime);
  co_return DiscoveryResult{DiscoveryResult::Kind::found, std::move(next_hop), lifetime, reply->lifetime.has_value()};
}

template <class Reply>
bool Discovery::is_taken(const Result<Reply, Ignored>& reply, const IpAddress& server) {
  if (reply) return true;
  shared_.ignored.count(reply.error());
  if (reply.error() == Ignored::untrusted_next_hop) {
    shared_.distrust_log.warning("ignored an untrusted next hop toward {}; if it is yours, check --trust-next-hop",
                                 server);
  } else if (reply.error() == Ignored::bad_signature) {
    shared_.signature_log.warning(
        "ignored an answer toward {} that has no valid signature; check --key-file on the routers", server);
  }
  return false;
}

bool Discovery::is_this_cache(const Endpoint& icp) const {
  return std::ranges::count(shared_.own_icp_ports, icp.port) > 0 &&
         std::ranges::count(interface_addresses(), icp.address, &InterfaceAddress::address) > 0;
}

}  // namespace translucent::cache
