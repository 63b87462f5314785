#include "cache/net/socket.h"

namespace translucent::cache {

Socket::Socket(const Executor& executor, Descriptor descriptor)
    : state_{std::make_shared<State>(State{{executor, descriptor.get()}, Timer{executor}})} {
  descriptor.release();
}

Descriptor Socket::open(const IpAddress& address, int type) {
  return Descriptor{socket(address.is_v4() ? AF_INET : AF_INET6, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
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
  using Watched = asio::posix::descriptor_base;
  if (!state_->watched.is_open()) co_return asio::error::operation_aborted;

  ErrorCode failure;
  ++state_->waits;
  state_->last_wait = Clock::now();
  arm(state_);
  const auto event = readiness == Readiness::readable ? Watched::wait_read : Watched::wait_write;
  co_await state_->watched.async_wait(event, into(failure));
  --state_->waits;
  if (!state_->watched.is_open()) co_return asio::error::operation_aborted;
  co_return failure == asio::error::operation_aborted ? ErrorCode{asio::error::timed_out} : failure;
}

void Socket::set_deadline(Instant deadline) {
  state_->deadline = deadline;
  arm(state_);
}

// A deadline mostly moves later, so the timer is left to ring early and is set again then.
void Socket::arm(const std::shared_ptr<State>& state) {
  if (state->waits == 0 || state->alarm <= state->deadline) return;
  state->alarm = state->deadline;
  state->timer.expires_at(state->alarm);
  state->timer.async_wait([weak = std::weak_ptr{state}](ErrorCode cancelled) {
    const auto rung = weak.lock();
    if (cancelled || !rung) return;
    rung->alarm = Instant::max();
    if (Clock::now() >= rung->deadline) {
      rung->watched.cancel(cancelled);
    } else {
      arm(rung);
    }
  });
}

std::optional<Instant> Socket::waiting_since() const {
  return state_->waits > 0 ? std::optional{state_->last_wait} : std::nullopt;
}

void Socket::close() {
  ErrorCode ignored;
  state_->watched.close(ignored);
}

}  // namespace translucent::cache
