#include "cache/routing/translucent/discovery.h"

#include "cache/net/datagrams.h"
#include "cache/net/waiter.h"
#include "common/net/interfaces.h"
#include "common/random.h"
#include "icp/encode.h"

namespace translucent::cache {
namespace {

/// How long after requests have stopped waiting an answer is still taken.
constexpr Duration grace_for_late_answers = 2s;
/// Larger than any reply to a query of ours, and a reply that is cut short is malformed.
constexpr std::size_t reply_buffer_size = 2048;
constexpr unsigned max_ignored_replies = 1000;

}  // namespace

std::vector<IpAddress> Discovery::origins_of(const Miss& miss) const {
  if (!settings_.enabled || miss.intercepts >= settings_.max_intercepts) return {};
  return addresses_to_ask(miss.origin_addresses);
}

Task<std::vector<Route>> Discovery::routes_for(const Miss& miss) {
  std::vector<Route> routes;
  const auto origins = origins_of(miss);
  if (origins.empty()) co_return routes;

  const std::string url = url_for_discovery(miss.url);
  std::unique_lock lock{shared_.mutex};
  const Key key = shared_.table.key_for(origins.front(), miss.intercepts, url);
  auto decision = shared_.table.consult(key, Clock::now());
  lock.unlock();

  if (decision.ask) spawn(executor_, discover(key, origins, url));
  if (decision.wait_until) decision.next_hop = co_await wait_for_answer(key, *decision.wait_until);
  if (decision.next_hop) {
    routes.push_back({way::translucent, decision.next_hop->proxy, key.hops + 1, decision.next_hop->round_trip,
                      PeerRequestKind::fetch_on_path, decision.next_hop->icp, decision.next_hop->router});
  }
  co_return routes;
}

void Discovery::prepare_route(const Miss& miss) {
  const auto origins = origins_of(miss);
  if (origins.empty()) return;

  const std::string url = url_for_discovery(miss.url);
  std::unique_lock lock{shared_.mutex};
  const Key key = shared_.table.key_for(origins.front(), miss.intercepts, url);
  const bool ask = shared_.table.prepare(key, Clock::now());
  lock.unlock();
  if (ask) spawn(executor_, discover(key, origins, url));
}

void Discovery::report_failure(const Route& route) {
  const std::scoped_lock lock{shared_.mutex};
  shared_.table.drop(route.proxy, Clock::now());
}

void Discovery::report_cannot_reach_origin(const Route& route, const Miss& miss) {
  const auto origins = origins_of(miss);
  const std::scoped_lock lock{shared_.mutex};
  if (!origins.empty()) shared_.table.drop(route.proxy, Clock::now(), origins.front());
}

Task<std::optional<NextHop>> Discovery::wait_for_answer(Key key, Instant deadline) {
  const auto waiter = Waiter::make(executor_);
  {
    const std::scoped_lock lock{shared_.mutex};
    if (!shared_.table.is_asking(key)) co_return shared_.table.latest(key);
    shared_.waiting[key].add(waiter);
  }
  const bool answered = co_await waiter->wait(deadline);

  const std::scoped_lock lock{shared_.mutex};
  if (answered || !shared_.table.is_asking(key)) co_return shared_.table.latest(key);
  shared_.table.note_timed_out_wait(key);
  shared_.timed_out_waits.Increment();
  co_return std::nullopt;
}

Task<> Discovery::discover(Key key, std::vector<IpAddress> origins, std::string url) {
  DiscoveryResult result;
  // This host, or the path with the agents on it, may have only the second family.
  for (const IpAddress& origin : origins) {
    const DiscoveryResult found = co_await ask_router(origin, key.hops, url);
    // Silence on one path is what requests would wait for again, whatever the other path said.
    if (&origin == &origins.front() || found.kind != DiscoveryResult::Kind::unreachable) result = found;
    if (found.kind != DiscoveryResult::Kind::unreachable && found.kind != DiscoveryResult::Kind::unanswered) break;
  }

  const std::scoped_lock lock{shared_.mutex};
  shared_.table.learn(key, result, Clock::now());
  shared_.results.count(result.kind);
  if (auto waiting = shared_.waiting.extract(key)) waiting.mapped().wake_all();
}

Task<DiscoveryResult> Discovery::ask_router(IpAddress origin, unsigned hops, std::string_view url) {
  icp::Query query{.header = {.option_data = hops}, .url = url};
  Result<RouterReply, Ignored> reply;
  auto read = [&](Bytes datagram) -> const auto& {
    return reply = read_router_reply(datagram, query, settings_);
  };
  const Endpoint toward{origin, icp::default_port};
  QuerySocket channel;
  if (const ErrorCode failure = co_await ask(channel, toward, query, read)) {
    co_return DiscoveryResult{failure == asio::error::timed_out ? DiscoveryResult::Kind::unanswered
                                                                : DiscoveryResult::Kind::unreachable};
  }

  // The cache answers a forwarded query to the same port and number, sooner than it can answer this cache's own. That
  // one is still sent, since a NAT or firewall may not let the other answer in.
  if (!reply->was_forwarded) channel = {};
  DiscoveryResult result{DiscoveryResult::Kind::no_cache_ahead};
  if (reply->cache && !is_this_cache(*reply->cache)) result = co_await ask_cache(channel, *reply->cache, hops + 1, url);
  if (result.next_hop) {
    result.next_hop->icp = reply->cache;
    result.next_hop->router = reply->router;
  }
  result.lifetime = reply->lifetime;
  co_return result;
}

Task<DiscoveryResult> Discovery::ask_cache(QuerySocket& channel, Endpoint cache, unsigned hops, std::string_view url) {
  icp::NoInterceptQuery query{.header = {.option_data = hops}, .url = url};
  Result<CacheReply, Ignored> reply;
  auto read = [&](Bytes datagram) -> const auto& {
    return reply = read_cache_reply(datagram, query, settings_);
  };
  const Instant start = Clock::now();
  const ErrorCode failure = co_await ask(channel, cache, query, read);
  if (failure || !reply->http_port) {
    shared_.unusable_cache_log.warning(
        "a router names the cache at {}, but {}", cache,
        failure ? "nothing answers ICP there; check that it runs, and the router's address and ICP port for it"
                : "it declines to serve this one; check its --allow and --listen");
    co_return DiscoveryResult{DiscoveryResult::Kind::next_hop_down};
  }
  co_return DiscoveryResult{DiscoveryResult::Kind::found,
                            NextHop{{reply->address.value_or(cache.address), *reply->http_port}, Clock::now() - start}};
}

/// Sends `query`, and gives datagrams to `read` until it takes one.
template <class Query, class Read>
Task<ErrorCode> Discovery::ask(QuerySocket& channel, Endpoint server, Query& query, Read& read) {
  if (!channel.socket) {
    Descriptor descriptor = Socket::open(server.address, SOCK_DGRAM);
    if (!descriptor) co_return last_error();
    channel.socket.emplace(executor_, std::move(descriptor));
    channel.request_number = random_nonzero();
  }
  Socket& socket = *channel.socket;
  const SocketAddress address{server};
  if (connect(socket.descriptor(), address.get(), address.size()) < 0) co_return last_error();
  socket.set_deadline(Clock::now() + settings_.timeout + grace_for_late_answers);

  query.header.request_number = channel.request_number;
  if (server.address.is_v4()) query.header.sender = socket.local().address.v4();
  std::array<std::uint8_t, reply_buffer_size> buffer{};
  const Bytes datagram = icp::encode(query, buffer).value();
  if (send(socket.descriptor(), datagram.data(), datagram.size(), 0) < 0) co_return last_error();

  for (unsigned ignored = 0; ignored < max_ignored_replies;) {
    const auto received = co_await receive(socket, buffer);
    if (!received) co_return received.error();

    const auto& reply = read(*received);
    if (reply) co_return ErrorCode{};
    ++ignored;
    shared_.ignored.count(reply.error());
    if (reply.error() == Ignored::untrusted_next_hop) {
      shared_.distrust_log.warning("ignored an untrusted next hop toward {}; if it is yours, check --trust-next-hop",
                                   server.address);
    } else if (reply.error() == Ignored::bad_signature) {
      shared_.signature_log.warning(
          "ignored an answer toward {} that has no valid signature; check --key-file on the routers", server.address);
    }
  }
  co_return asio::error::timed_out;
}

bool Discovery::is_this_cache(const Endpoint& icp) const {
  return std::ranges::count(shared_.own_icp_ports, icp.port) > 0 &&
         std::ranges::count(interface_addresses(), icp.address, &InterfaceAddress::address) > 0;
}

}  // namespace translucent::cache
