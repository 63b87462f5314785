#include "cache/routing/peer_monitor.h"

#include "cache/message/request.h"

namespace translucent::cache {
namespace {

// Together, these make a dead cache on a LAN cost a request less than a second.
constexpr Duration silence_before_probe = 250ms;
constexpr Duration time_to_answer = 600ms;
/// An answer that comes too late for its request still shows how much time the next probe needs.
constexpr Duration time_for_late_answer = 10s;
/// By then, whoever lists a dead member has long noticed. One that is still listed costs a request one more wait.
constexpr Duration longest_time_down = 10min;

Task<> watch(PeerMonitor& monitor, Route route, std::shared_ptr<Connection> connection,
             std::shared_ptr<Waiter> cancel) {
  const Duration tolerated = silence_before_probe + 2 * route.round_trip;
  for (Instant next = Clock::now() + tolerated;;) {
    const bool is_cancelled = co_await cancel->wait(next);
    if (is_cancelled) co_return;
    const auto since = connection->waiting_since();
    next = since.value_or(Clock::now()) + tolerated;
    if (Clock::now() < next) continue;

    // Whoever answers for the cache now may not be the host with which this connection was made.
    connection->enable_keepalive();
    const bool is_alive = co_await monitor.is_alive(route);
    if (cancel->is_woken()) co_return;
    if (!is_alive && connection->waiting_since() == since) co_return connection->close();
    next = Clock::now() + tolerated;
  }
}

Task<> ask_for_health(Executor executor, Endpoint proxy, std::shared_ptr<Liveness> liveness, Waker ended) {
  const Instant start = Clock::now();
  const std::string request =
      fmt::format("GET {} HTTP/1.1\r\nHost: {}\r\nConnection: close\r\n\r\n", health_path, proxy);
  if (const auto started = Connection::start(executor, proxy)) {
    Connection& connection = **started;
    connection.set_deadline(start + time_for_late_answer);
    ErrorCode failure = co_await connection.established();

    if (!failure) failure = co_await connection.write(request);
    if (!failure) failure = co_await connection.fill();
    if (!failure) liveness->heard = Clock::now();
    liveness->probe_time = failure ? 0s : Clock::now() - start;
  }
  ended->wake();
}

}  // namespace

Task<bool> PeerMonitor::is_alive(Route route, Instant since) {
  std::shared_ptr<Probe> latest = probes_[route.proxy];
  if (!latest || latest->began < since ||
      (latest->answered && Clock::now() >= latest->ended + silence_before_probe / 2)) {
    latest = probes_[route.proxy] = std::make_shared<Probe>();
    latest->answered = co_await probe(route);
    latest->ended = Clock::now();
    latest->waiting.wake_all();
  }
  if (!latest->answered) {
    const auto waiter = Waiter::make(executor_);
    latest->waiting.add(waiter);
    co_await waiter->wait();
  }
  co_return latest->answered.value_or(false);
}

Task<bool> PeerMonitor::probe(Route route) {
  const std::shared_ptr<Liveness> liveness = liveness_of(route.proxy);
  const Instant start = Clock::now();
  const Instant deadline = start + time_to_answer + std::max(4 * route.round_trip, 2 * liveness->probe_time.load());
  const auto ended = Waiter::make(executor_);
  spawn(executor_, ask_for_health(executor_, route.proxy, liveness, ended));
  co_await ended->wait(deadline);
  co_return liveness->heard.load() > start;
}

std::shared_ptr<Liveness> PeerMonitor::liveness_of(const Endpoint& proxy) {
  std::weak_ptr<Liveness>& known = known_[proxy];
  std::shared_ptr<Liveness> liveness = known.lock();
  if (!liveness) known = liveness = liveness_.of(proxy);
  return liveness;
}

void PeerMonitor::report_down(const Route& route) {
  std::shared_ptr<Liveness> liveness = liveness_of(route.proxy);
  if (!liveness->is_down.exchange(true)) spawn(executor_, probe_until_back(route, std::move(liveness)));
}

Task<> PeerMonitor::probe_until_back(Route route, std::shared_ptr<Liveness> liveness) {
  const auto pause = Waiter::make(executor_);
  const Instant start = Clock::now();
  for (bool is_back = false; !is_back && Clock::now() < start + longest_time_down;) {
    // Often at first, so that a restart costs little.
    co_await pause->wait(Clock::now() + std::clamp<Duration>((Clock::now() - start) / 20, 100ms, 5s));
    is_back = co_await probe(route);
  }
  liveness->is_down = false;
}

void PeerMonitor::check(const Route& route) {
  if (!is_down(route.proxy)) spawn(executor_, report_unless_alive(route));
}

Task<> PeerMonitor::report_unless_alive(Route route) {
  const bool answers = co_await is_alive(route);
  if (!answers) report_down(route);
}

Watchdog::Watchdog(PeerMonitor& monitor, const Route& route, const std::shared_ptr<Connection>& connection)
    : cancel_{Waiter::make(connection->executor())} {
  spawn(connection->executor(), watch(monitor, route, connection, cancel_));
}

Watchdog::~Watchdog() {
  cancel_->wake();
}

}  // namespace translucent::cache
