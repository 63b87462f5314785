#include "cache/net/socket.h"

#include <boost/asio/post.hpp>

#include "cache/net/poller.h"

namespace translucent::cache {

class Socket::State final : public Poller::Watcher, public std::enable_shared_from_this<State> {
 public:
  struct Direction {
    const std::uint32_t events;
    bool is_ready = false;  ///< An edge has come since the last wait.
    std::unique_ptr<Sleeper> sleeper;
  };

  State(const Executor& loop, Descriptor opened) : executor{loop}, descriptor{std::move(opened)} {}
  ~State() { forget(); }

  Direction& direction(Readiness readiness) { return readiness == Readiness::readable ? reading : writing; }
  bool has_sleeper() const { return reading.sleeper || writing.sleeper; }

  bool watch(const Direction& added) {
    if (poller_ == nullptr) poller_ = &Poller::of(executor);
    if (!poller_->watch(descriptor.get(), watched | added.events, *this)) return false;
    watched |= added.events;
    return true;
  }

  void forget() {
    if (is_linked()) poller_->forget(descriptor.get(), *this);
  }

  void notice(std::uint32_t events) override {
    const auto alive = shared_from_this();
    if ((events & ~(EPOLLIN | EPOLLOUT)) != 0) has_pending_condition = true;
    const HangUp before = hang_up;
    if ((events & EPOLLRDHUP) != 0) hang_up = HangUp::finished_sending;
    if ((events & (EPOLLERR | EPOLLHUP)) != 0) hang_up = HangUp::reset;
    if (hang_up != before && on_hang_up) on_hang_up();
    for (Direction* each : {&reading, &writing}) each->is_ready |= (events & (each->events | EPOLLERR | EPOLLHUP)) != 0;
    for (Direction* each : {&reading, &writing}) {
      if (each->is_ready && each->sleeper) std::exchange(each->sleeper, nullptr)->resume();
    }
  }

  void abandon() override {
    reading.sleeper = nullptr;
    writing.sleeper = nullptr;
  }

  /// Through the loop, since the caller may be in the middle of something.
  void interrupt() {
    for (Direction* each : {&reading, &writing}) {
      if (each->sleeper)
        asio::post(executor, [sleeper = std::exchange(each->sleeper, nullptr)]() { sleeper->resume(); });
    }
  }

  /// A deadline mostly moves later, so the timer is left to ring early and is set again then.
  void arm() {
    if (!has_sleeper() || alarm_ <= deadline) return;
    if (!timer_) timer_.emplace(executor);
    timer_->expires_at(alarm_ = deadline);
    timer_->async_wait([weak = weak_from_this()](ErrorCode cancelled) {
      const auto rung = weak.lock();
      if (cancelled || !rung) return;
      rung->alarm_ = Instant::max();
      if (Clock::now() >= rung->deadline) rung->interrupt();
      rung->arm();
    });
  }

  const Executor executor;
  Descriptor descriptor;
  Direction reading{EPOLLIN | EPOLLRDHUP | EPOLLPRI};
  Direction writing{EPOLLOUT};
  std::uint32_t watched = 0;
  ErrorCode watch_failure;
  bool has_pending_condition = false;
  HangUp hang_up = HangUp::none;
  std::function<void()> on_hang_up;
  Instant deadline = Instant::max();
  Instant last_wait;

 private:
  Poller* poller_ = nullptr;
  std::optional<Timer> timer_;
  Instant alarm_ = Instant::max();
};

Socket::Socket(const Executor& executor, Descriptor descriptor)
    : state_{std::make_shared<State>(executor, std::move(descriptor))} {}

Descriptor Socket::open(const IpAddress& address, int type) {
  return Descriptor{socket(address.is_v4() ? AF_INET : AF_INET6, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
}

int Socket::descriptor() const {
  return state_->descriptor.get();
}

Executor Socket::executor() const {
  return state_->executor;
}

Endpoint Socket::local() const {
  sockaddr_storage storage{};
  auto& address = reinterpret_cast<sockaddr&>(storage);
  socklen_t size = sizeof storage;
  getsockname(descriptor(), &address, &size);
  return Endpoint::from(address);
}

void Socket::set_option(int level, int name, int value) const {
  setsockopt(descriptor(), level, name, &value, sizeof value);
}

Task<ErrorCode> Socket::wait(Readiness readiness) {
  // Watching afresh makes an edge of what is ready now, and of nothing else.
  State::Direction& direction = state_->direction(readiness);
  direction.is_ready = false;
  state_->watched &= ~direction.events;
  return wait_for_more(readiness);
}

Task<ErrorCode> Socket::wait_for_more(Readiness readiness) {
  if (begin_wait(readiness)) co_await sleep(readiness);
  co_return end_wait(readiness);
}

bool Socket::begin_wait(Readiness readiness) {
  const State::Direction& direction = state_->direction(readiness);
  assert(!direction.sleeper);
  if (!state_->descriptor) return false;
  if ((state_->watched & direction.events) != 0 || state_->watch(direction)) return !direction.is_ready;
  state_->watch_failure = last_error();
  return false;
}

void Socket::keep(Readiness readiness, std::unique_ptr<Sleeper> sleeper) {
  auto& kept = state_->direction(readiness).sleeper = std::move(sleeper);
  if (auto slot = state_->on_hang_up ? asio::cancellation_slot{} : kept->cancellation_slot(); slot.is_connected()) {
    // To wake it with an error would have it blame the other side.
    slot.assign([&kept](asio::cancellation_type) { kept.reset(); });
  }
  state_->last_wait = coarse_now();
  state_->arm();
}

ErrorCode Socket::end_wait(Readiness readiness) {
  if (!state_->descriptor) return asio::error::operation_aborted;
  if (state_->watch_failure) return std::exchange(state_->watch_failure, {});
  if (!std::exchange(state_->direction(readiness).is_ready, false)) return asio::error::timed_out;
  return {};
}

bool Socket::has_pending_condition() const {
  return state_->has_pending_condition;
}

HangUp Socket::hang_up() const {
  return state_->hang_up;
}

void Socket::watch_for_hang_up() {
  if ((state_->watched & EPOLLRDHUP) == 0) state_->watch(state_->reading);
}

void Socket::on_hang_up(std::function<void()> notice) {
  state_->on_hang_up = std::move(notice);
}

void Socket::set_deadline(Instant deadline) {
  state_->deadline = deadline;
  state_->arm();
}

bool Socket::is_overdue(Instant now) const {
  return now >= state_->deadline;
}

std::optional<Instant> Socket::waiting_since() const {
  return state_->has_sleeper() ? std::optional{state_->last_wait} : std::nullopt;
}

Descriptor Socket::release() {
  state_->forget();
  state_->interrupt();
  return std::move(state_->descriptor);
}

}  // namespace translucent::cache
