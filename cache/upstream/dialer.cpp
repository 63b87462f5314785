#include "cache/upstream/dialer.h"

#include <deque>

#include "cache/net/tls/origin.h"
#include "cache/routing/dial_order.h"

namespace translucent::cache {
namespace {

/// How long an attempt has before the next one starts beside it (RFC 8305 section 5).
constexpr Duration attempt_delay = 250ms;
/// The same once it is connected, and in its TLS handshake.
constexpr Duration handshake_delay = 2s;

Problem::Kind problem_kind_of(const TlsFailure& failure) {
  switch (failure.kind) {
    case TlsFailure::Kind::unknown_issuer: return Problem::Kind::unknown_issuer;
    case TlsFailure::Kind::certificate: return Problem::Kind::bad_certificate;
    case TlsFailure::Kind::alert: return Problem::Kind::tls_alert;
    case TlsFailure::Kind::timeout: return Problem::Kind::connect_timeout;
    default: return Problem::Kind::tls_failed;
  }
}

}  // namespace

OriginAddresses Dialer::permitted(const Resolver::Answer& addresses, const Request& request) const {
  if (addresses) return permitted_addresses(*addresses, request, destinations);
  return Problem{addresses.error().is_timeout ? Problem::Kind::name_timeout : Problem::Kind::name_not_resolved,
                 fmt::format("Cannot resolve {}: {}.", request.url.host, addresses.error().message)};
}

/// What the attempts to reach one origin share.
struct Dialer::Race {
  Backoff& dead_addresses;
  http::Url url;
  Instant deadline;
  std::shared_ptr<Waiter> waiter;
  std::vector<IpAddress> known;
  std::deque<IpAddress> untried;
  std::vector<std::shared_ptr<Connection>> started;
  unsigned running = 0;
  Instant next_start;
  std::shared_ptr<Connection> winner;
  std::optional<Problem> problem;

  void add(std::span<const IpAddress> addresses) {
    for (const IpAddress& address : dial_order(addresses, url.port, dead_addresses, Clock::now())) {
      if (std::ranges::count(known, address) > 0) continue;
      known.push_back(address);
      untried.push_back(address);
    }
  }

  void note_end(const Dialed& dialed) {
    if (dialed && !winner) winner = *dialed;
    // A bad certificate tells the user more than another address's silence.
    if (!dialed && (!problem || (problem->is_failure_to_connect() && !dialed.error().is_failure_to_connect()))) {
      problem = dialed.error();
    }
    next_start = Instant::min();
    --running;
    waiter->wake();
  }

  /// Those that began before the winner have shown themselves slower, or dead.
  void finish() {
    bool is_earlier = true;
    for (const IpAddress& address : known) {
      const bool has_won = winner && winner->peer().address == address;
      is_earlier = is_earlier && !has_won;
      if (has_won) dead_addresses.remove({address, url.port});
      if (is_earlier) dead_addresses.add({address, url.port}, Clock::now());
    }
  }

  void close_losers() const {
    for (const auto& connection : started) {
      if (connection != winner) connection->close();
    }
  }
};

Task<> Dialer::try_address(std::shared_ptr<Race> race, IpAddress address) {
  const Endpoint server{address, race->url.port};
  const auto started = Connection::start(executor, server);
  if (!started) co_return race->note_end(connect_problem(server, started.error()));
  race->started.push_back(*started);
  (*started)->set_deadline(race->deadline);
  if (const ErrorCode failure = co_await (*started)->established()) {
    co_return race->note_end(connect_problem(server, failure));
  }
  if (!race->url.secure) co_return race->note_end(*started);
  race->next_start = Clock::now() + handshake_delay;
  const Dialed secured = co_await secure(*started, race->url);
  race->note_end(secured);
}

Task<> Dialer::add_late_addresses(std::shared_ptr<Race> race, Request request) {
  const auto found = co_await resolver.resolve_whole(request.url.host, race->deadline);
  if (const OriginAddresses addresses = permitted(found, request)) race->add(*addresses);
  --race->running;
  race->waiter->wake();
}

Task<OriginAddresses> Dialer::locate_origin(const Request& request, NameWait wait) {
  if (request.pinned_address) co_return permitted(Addresses{*request.pinned_address}, request);
  const std::string& host = request.url.host;
  auto lookup = wait == NameWait::full    ? resolver.resolve(host, Clock::now() + settings.connect_timeout)
                : wait == NameWait::brief ? resolver.resolve_briefly(host)
                                          : resolver.resolve_while_dns_answers(host);
  const auto addresses = co_await std::move(lookup);
  co_return permitted(addresses, request);
}

bool Dialer::seems_out_of_reach(const OriginAddresses& origin, std::uint16_t port) {
  const auto is_dead = [&](const IpAddress& address) { return dead_addresses.has({address, port}, Clock::now()); };
  return !origin || std::ranges::all_of(*origin, is_dead);
}

Task<Dialed> Dialer::dial_origin(std::span<const IpAddress> addresses, const Request& request, Instant deadline) {
  const auto race =
      std::make_shared<Race>(Race{dead_addresses, request.url,
                                  std::min(deadline, Clock::now() + settings.connect_timeout), Waiter::make(executor)});
  const std::unique_ptr<Race, decltype([](Race* ended) { ended->close_losers(); })> even_if_cancelled{race.get()};
  race->add(addresses);
  bool may_get_more = !request.pinned_address && resolver.has_half_answer(request.url.host);
  while (!race->winner) {
    const bool has_more = (!race->untried.empty() || may_get_more) && Clock::now() < race->deadline;
    if (!has_more && race->running == 0) break;
    if (!has_more || Clock::now() < race->next_start) {
      const Instant until = has_more ? race->next_start : Instant::max();
      co_await race->waiter->wait(until);
    } else if (race->untried.empty()) {
      may_get_more = false;
      ++race->running;
      spawn(executor, add_late_addresses(race, request));
    } else {
      race->next_start = Clock::now() + attempt_delay;
      ++race->running;
      const IpAddress address = race->untried.front();
      race->untried.pop_front();
      spawn(executor, try_address(race, address));
    }
  }
  race->finish();
  if (race->winner) co_return race->winner;
  co_return race->problem.value_or(connect_problem({addresses.front(), request.url.port}, asio::error::timed_out));
}

Task<Dialed> Dialer::secure(std::shared_ptr<Connection> connection, http::Url url) {
  connection->set_deadline(Clock::now() + settings.connect_timeout);
  const HostPort server{url.host, url.port};
  const std::optional<TlsFailure> failure = co_await connection->secure(tls_to_origin(settings.tls, server));
  if (!failure) co_return connection;
  const bool is_untrusted = failure->kind == TlsFailure::Kind::unknown_issuer;
  co_return Problem{problem_kind_of(*failure),
                    fmt::format("TLS with {} failed: {}.{}", url.host, failure->message,
                                is_untrusted ? " The operator can name a private authority with --ca-file." : "")};
}

Task<Dialed> Dialer::dial_cache(const Route& route) {
  const auto started = Connection::start(executor, route.proxy);
  if (!started) co_return connect_problem(route.proxy, started.error());
  std::optional<Watchdog> watchdog;
  if (!route.is_last_resort) watchdog.emplace(monitor, route, *started);
  (*started)->set_deadline(Clock::now() + settings.connect_timeout);
  const ErrorCode failure = co_await (*started)->established();
  if (!failure) co_return *started;
  co_return connect_problem(route.proxy, failure == asio::error::operation_aborted ? asio::error::timed_out : failure);
}

Task<Dialed> dial_link(KeyedLinks& links, const Route& route) {
  const KeyedLinks::Dialed link = co_await links.dial(route);
  if (link) co_return *link;
  // It lives, so it is not to be avoided, and may still carry a tunnel.
  if (link.error().kind != KeyedLinks::Failure::Kind::unreachable)
    co_return Problem{Problem::Kind::no_peer_key, fmt::format("{} has not taken the keyed link.", route.proxy)};
  const ErrorCode failure = link.error().reason;
  co_return connect_problem(route.proxy, failure == asio::error::operation_aborted ? asio::error::timed_out : failure);
}

Problem connect_problem(const Endpoint& server, ErrorCode failure) {
  Problem::Kind kind = Problem::Kind::cannot_connect;
  if (failure == asio::error::timed_out) kind = Problem::Kind::connect_timeout;
  if (failure == asio::error::connection_refused) kind = Problem::Kind::connection_refused;
  if (failure == asio::error::host_unreachable || failure == asio::error::network_unreachable) {
    kind = Problem::Kind::no_route;
  }
  return {kind, fmt::format("Cannot connect to {}: {}.", server, failure.message())};
}

}  // namespace translucent::cache
