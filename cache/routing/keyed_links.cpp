#include "cache/routing/keyed_links.h"

#include "cache/net/tls/link.h"

namespace translucent::cache {
namespace {

/// Long enough for the watchdog to tell a dead cache first.
constexpr Duration time_for_first_handshake = 1500ms;
/// Nobody waits for it, so a congested link gets its chance.
constexpr Duration time_for_retry = 10s;

}  // namespace

KeylessCaches::State KeylessCaches::state_of(const Endpoint& proxy, Instant now) {
  const std::scoped_lock lock{mutex_};
  Instant* const next_try = next_try_.find(proxy);
  if (next_try == nullptr) return State::unknown;
  if (now < *next_try) return State::keyless;
  *next_try = now + retry_interval;
  return State::due_for_retry;
}

bool KeylessCaches::add(const Endpoint& proxy, Instant now) {
  const std::scoped_lock lock{mutex_};
  const bool is_new = next_try_.find(proxy) == nullptr;
  next_try_[proxy] = now + retry_interval;
  return is_new;
}

bool KeylessCaches::remove(const Endpoint& proxy) {
  const std::scoped_lock lock{mutex_};
  return next_try_.erase(proxy);
}

void KeylessCaches::clear() {
  const std::scoped_lock lock{mutex_};
  next_try_ = LruMap<Endpoint, Instant>{capacity};
}

HttpsTransit KeyedLinks::transit_to(const Endpoint& proxy, std::string_view name) {
  if (settings_.sends_https_in_clear(name, proxy.address)) return HttpsTransit::clear;
  if (!settings_.peer_keys) return HttpsTransit::none;
  const KeylessCaches::State state = keyless_.state_of(proxy, Clock::now());
  if (state == KeylessCaches::State::due_for_retry) spawn(executor_, retry(proxy));
  return state == KeylessCaches::State::unknown ? HttpsTransit::keyed_link : HttpsTransit::none;
}

std::vector<std::string> KeyedLinks::pool_names() const {
  std::vector<std::string> names;
  if (settings_.peer_keys) std::ranges::transform(settings_.peer_keys->all(), std::back_inserter(names), link_name);
  return names;
}

Task<KeyedLinks::Dialed> KeyedLinks::dial(Route route) {
  Dialed dialed = co_await try_keys(route, time_for_first_handshake + 4 * route.round_trip);
  if (dialed || !dialed.error().is_remembered()) co_return dialed;
  keyless_.failures.add();
  if (!keyless_.add(route.proxy, Clock::now())) co_return dialed;
  const bool is_silent = dialed.error().kind == Failure::Kind::silent;
  log::warning("the cache at {} is passed over for https, {}", route.proxy,
               is_silent ? "until it answers a TLS handshake" : "since it does not have the key of --peer-key-file");
  if (is_silent) spawn(executor_, retry(route.proxy));
  co_return dialed;
}

Task<> KeyedLinks::retry(Endpoint proxy) {
  const Route route{.proxy = proxy};
  const Dialed dialed = co_await try_keys(route, time_for_retry);
  if (!dialed && dialed.error().is_remembered()) co_return;
  if (keyless_.remove(proxy) && dialed) log::info("the cache at {} now has the peer key", proxy);
}

Task<KeyedLinks::Dialed> KeyedLinks::try_keys(Route route, Duration time_for_handshake) {
  const auto keys = settings_.peer_keys ? settings_.peer_keys->all() : std::vector<PeerKeys::Key>{};
  for (const PeerKeys::Key& key : keys) {
    const auto started = Connection::start(executor_, route.proxy);
    if (!started) co_return Failure{.reason = started.error()};
    Connection& connection = **started;
    std::optional<Watchdog> watchdog;
    if (!route.is_last_resort) watchdog.emplace(monitor_, route, *started);

    connection.set_deadline(Clock::now() + settings_.connect_timeout);
    if (const ErrorCode failure = co_await connection.established()) co_return Failure{.reason = failure};
    connection.set_deadline(Clock::now() + time_for_handshake);
    const std::optional<TlsFailure> failure = co_await connection.secure(link_to_cache(key));
    if (!failure) co_return *started;
    if (connection.is_closed()) co_return Failure{.reason = asio::error::timed_out};
    if (failure->kind == TlsFailure::Kind::wrong_key) break;  // It takes no key at all.
    if (failure->kind == TlsFailure::Kind::timeout) co_return Failure{Failure::Kind::silent};
    if (failure->kind != TlsFailure::Kind::alert) co_return Failure{Failure::Kind::busy};
  }
  co_return Failure{Failure::Kind::keyless};
}

}  // namespace translucent::cache
