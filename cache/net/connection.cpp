#include "cache/net/connection.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>

#include <cstring>

#include "cache/net/buffer_budget.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

constexpr std::size_t first_buffer_size = 4 * kibibyte;
constexpr std::size_t largest_buffer_size = 256 * kibibyte;
/// A peer that never makes its task wait would otherwise keep the worker to itself.
constexpr std::size_t fair_share = 256 * kibibyte;
/// Bytes that are not copied count for this much less.
constexpr std::size_t cheapness_without_copy = 16;
constexpr std::size_t cost_of_a_call = 4 * kibibyte;
constexpr Duration renegotiation_pause = 5ms;

std::span<std::string_view> after(std::span<std::string_view> pieces, std::size_t sent) {
  while (!pieces.empty() && pieces.front().size() <= sent) {
    sent -= pieces.front().size();
    pieces = pieces.subspan(1);
  }
  if (!pieces.empty()) pieces.front().remove_prefix(sent);
  return pieces;
}

}  // namespace

Connection::Connection(const Executor& executor, Descriptor socket, const Endpoint& peer)
    : socket_{executor, std::move(socket)}, peer_{peer} {}

Result<std::shared_ptr<Connection>, ErrorCode> Connection::start(const Executor& executor, const Endpoint& server) {
  Descriptor socket = Socket::open(server.address, SOCK_STREAM);
  const SocketAddress address{server};
  if (!socket || (connect(socket.get(), address.get(), address.size()) < 0 && errno != EINPROGRESS)) {
    return last_error();
  }
  auto connection = std::make_shared<Connection>(executor, std::move(socket), server);
  connection->socket_.set_option(IPPROTO_TCP, TCP_NODELAY, 1);
  return connection;
}

Task<ErrorCode> Connection::established() {
  if (const ErrorCode failure = co_await socket_.wait(Readiness::writable)) co_return failure;
  int code = 0;
  socklen_t size = sizeof code;
  getsockopt(socket_.descriptor(), SOL_SOCKET, SO_ERROR, &code, &size);
  co_return ErrorCode{code, boost::system::system_category()};
}

Task<std::optional<TlsFailure>> Connection::secure(TlsStart endpoint) {
  // They would be read as if they had come under TLS.
  if (!input().empty()) co_return TlsFailure{.message = "bytes came in clear before the handshake"};
  co_return co_await shake_hands(std::move(endpoint), false);
}

Task<std::optional<TlsFailure>> Connection::accept_tls(TlsStart endpoint, bool may_use_kernel) {
  return shake_hands(std::move(endpoint), may_use_kernel && !has_tls());
}

void Connection::end_tls() {
  std::for_each(tls_.rbegin(), tls_.rend(), std::mem_fn(&TlsTransport::end));
}

Task<std::optional<TlsFailure>> Connection::shake_hands(TlsStart endpoint, bool may_use_kernel) {
  is_drained_ = false;
  TlsTransport& tls = *tls_.emplace_back(std::make_unique<TlsTransport>(transport(), std::move(endpoint), input()));
  consume(input().size());
  if (may_use_kernel) tls.offer_to_kernel(socket_);
  for (;;) {
    const Attempt attempt = tls.shake_hands();
    if (attempt.failure) co_return tls.failure();
    if (!attempt.wait_until) co_return std::nullopt;
    if (const ErrorCode failure = co_await wait(*attempt.wait_until)) co_return tls_failure_of(failure);
  }
}

void Connection::set_idle_timeout(Duration limit) {
  idle_timeout_ = limit;
  socket_.set_deadline(coarse_deadline(limit));
}

void Connection::set_deadline(Instant deadline) {
  idle_timeout_.reset();
  socket_.set_deadline(deadline);
}

void Connection::limit_unacknowledged(Duration limit) const {
  if (std::exchange(unacknowledged_limit_, limit) == limit) return;
  socket_.set_option(IPPROTO_TCP, TCP_USER_TIMEOUT, static_cast<int>(limit / 1ms));
}

void Connection::enable_keepalive() {
  if (std::exchange(has_keepalive_, true)) return;
  constexpr int most_unanswered = 127;  // The kernel's limit. When to give up is for the time-outs to say.
  socket_.set_option(IPPROTO_TCP, TCP_KEEPCNT, most_unanswered);
  socket_.set_option(IPPROTO_TCP, TCP_KEEPINTVL, 1);
  socket_.set_option(IPPROTO_TCP, TCP_KEEPIDLE, 1);
  socket_.set_option(SOL_SOCKET, SO_KEEPALIVE, 1);
}

bool Connection::has_bytes_in_flight() const {
  int size = 0;
  return ioctl(socket_.descriptor(), TIOCOUTQ, &size) == 0 && size > 0;
}

void Connection::note_progress(std::size_t bytes_moved) {
  // A wait sets the deadline for itself. But the other task may be in one, and TLS can pause without one.
  if (idle_timeout_ && (socket_.waiting_since() || has_tls())) set_idle_timeout(*idle_timeout_);
  moved_without_waiting_ += bytes_moved + cost_of_a_call;
}

bool Connection::should_yield(std::size_t bytes_moved) {
  note_progress(bytes_moved);
  return moved_without_waiting_ >= fair_share && std::exchange(moved_without_waiting_, 0) > 0;
}

void Connection::note_wait() {
  if (idle_timeout_) set_idle_timeout(*idle_timeout_);
  moved_without_waiting_ = 0;
}

Task<ErrorCode> Connection::wait(Readiness readiness) {
  note_wait();
  return socket_.wait_for_more(readiness);
}

// In the middle of a handshake, a write may need to read and a read to write. The other task may be waiting for the
// same, or may take the very bytes that this one waits for. So this one just tries again shortly.
Task<ErrorCode> Connection::wait_for_renegotiation() {
  ErrorCode cancelled;
  Timer pause{executor(), renegotiation_pause};
  co_await pause.async_wait(into(cancelled));
  co_return socket_.is_overdue() ? ErrorCode{asio::error::timed_out} : ErrorCode{};
}

Chunk Connection::share_input(std::size_t size) {
  is_buffer_shared_ = true;
  Chunk chunk{buffer_, input().substr(0, size)};
  consume(size);
  return chunk;
}

void Connection::make_room() {
  if (is_buffer_shared_ && capacity_ - end_ >= capacity_ / 8) return;
  const std::string_view kept = input();
  const bool is_first = capacity_ == 0;
  const bool grows = is_first || (filled_up_ && capacity_ < largest_buffer_size);
  if (std::exchange(is_buffer_shared_, false) || grows) {
    const BufferBudget* const budget = is_first ? nullptr : &BufferBudget::of(executor());
    if (grows) capacity_ = std::clamp(4 * capacity_, first_buffer_size, largest_buffer_size);
    // A head has to fit, however long it is.
    if (budget != nullptr && budget->is_spent())
      capacity_ = std::min(capacity_, std::max(small_buffer_size, 2 * kept.size()));
    std::shared_ptr<char[]> fresh = std::make_unique_for_overwrite<char[]>(capacity_);
    if (budget != nullptr) fresh = budget->charged(std::move(fresh), capacity_);
    kept.copy(fresh.get(), kept.size());
    buffer_ = std::move(fresh);
  } else {
    std::memmove(buffer_.get(), kept.data(), kept.size());
  }
  start_ = 0;
  end_ = kept.size();
  filled_up_ = false;
}

Task<ErrorCode> Connection::fill() {
  // A peer that never stops sending never makes a read wait, and only a wait would notice the deadline.
  if (!idle_timeout_ && socket_.is_overdue(coarse_now())) co_return asio::error::timed_out;
  if (is_drained_ && !socket_.has_pending_condition()) {
    note_wait();
    if (socket_.begin_wait(Readiness::readable)) co_await socket_.sleep(Readiness::readable);
    if (const ErrorCode failure = socket_.end_wait(Readiness::readable)) co_return failure;
  }
  for (;;) {
    make_room();
    if (end_ == capacity_) co_return asio::error::message_size;
    const Attempt attempt = transport().receive({buffer_.get() + end_, capacity_ - end_}, false);
    if (attempt.wait_until) {
      auto ready = attempt.wait_until == Readiness::readable ? wait(Readiness::readable) : wait_for_renegotiation();
      if (const ErrorCode failure = co_await std::move(ready)) co_return failure;
      continue;
    }
    end_ += attempt.size;
    filled_up_ = end_ == capacity_;
    is_drained_ = !filled_up_ && !attempt.failure && (!has_tls() || (tls_.size() == 1 && tls_.front()->is_drained()));
    if (should_yield(attempt.size)) co_await yield(executor());
    co_return attempt.failure;
  }
}

Task<ErrorCode> Connection::write(std::span<std::string_view> pieces, bool has_more) {
  for (pieces = after(pieces, 0); !pieces.empty();) {
    const Attempt attempt =
        has_more && sends_directly() ? socket_transport_.send(pieces, true) : transport().send(pieces);
    if (attempt.failure) co_return attempt.failure;
    pieces = after(pieces, attempt.size);
    if (attempt.wait_until) {
      auto ready = attempt.wait_until == Readiness::writable ? wait(Readiness::writable) : wait_for_renegotiation();
      if (const ErrorCode failure = co_await std::move(ready)) co_return failure;
    } else if (should_yield(attempt.size)) {
      co_await yield(executor());
    }
  }
  co_return ErrorCode{};
}

Task<ErrorCode> Connection::write(std::string_view bytes) {
  co_return co_await write(std::span{&bytes, 1});
}

std::span<std::string_view> Connection::write_at_once(std::span<std::string_view> pieces) {
  pieces = after(pieces, 0);
  const std::size_t sent = pieces.empty() ? 0 : transport().send(pieces).size;
  if (sent > 0) note_progress(sent);
  return after(pieces, sent);
}

KernelPipe::Lease Connection::take_pipe() {
  if (!pipes_) pipes_ = KernelPipe::Pool::of_this_thread();
  return pipes_->take();
}

Task<ErrorCode> Connection::drain(KernelPipe& pipe, bool has_more) {
  const std::size_t size = pipe.size();
  while (pipe.size() > 0) {
    const Attempt attempt = pipe.drain_to(socket_, has_more);
    if (attempt.failure) co_return attempt.failure;
    if (!attempt.wait_until) continue;
    if (const ErrorCode failure = co_await wait(Readiness::writable)) co_return failure;
  }
  if (should_yield(size / cheapness_without_copy)) co_await yield(executor());
  co_return ErrorCode{};
}

Task<Result<std::size_t, ErrorCode>> Connection::write(Extent extent) {
  ErrorCode failure;
  std::size_t size = 0;
  if (extent.memory == nullptr) {
    const Attempt attempt = socket_transport_.send(extent);
    size = attempt.size;
    failure = attempt.failure;
    if (attempt.wait_until) failure = co_await wait(Readiness::writable);
    if (size > 0 && should_yield(size / cheapness_without_copy)) co_await yield(executor());
  } else if (const auto pipe = take_pipe(); pipe && pipe->fill_from({extent.memory, extent.size}).size > 0) {
    size = pipe->size();
    failure = co_await drain(*pipe, size < extent.size);
  } else {
    size = std::min(extent.size, fair_share);
    failure = co_await write(std::string_view{extent.memory, size});
  }
  if (failure) co_return failure;
  co_return size;
}

Task<Connection::Spliced> Connection::splice_from(Connection& source) {
  for (;;) {
    KernelPipe::Lease pipe = take_pipe();
    // Only a read gets past urgent data.
    if (!pipe || source.socket_.has_pending_condition()) co_return Spliced{};
    const Attempt attempt = pipe->fill_from(source.socket_);
    source.is_drained_ = false;
    if (attempt.size > 0) {
      if (source.idle_timeout_) source.set_idle_timeout(*source.idle_timeout_);
      const ErrorCode failure = co_await drain(*pipe, false);
      co_return Spliced{.size = failure ? 0 : attempt.size, .write_failure = failure};
    }
    pipe.reset();
    if (!attempt.wait_until) co_return Spliced{.read_failure = attempt.failure};
    if (const ErrorCode failure = co_await source.wait(Readiness::readable)) co_return Spliced{.read_failure = failure};
  }
}

Task<> Connection::flush_kernel_tls() {
  if (has_kernel_tls()) co_await socket_.wait(Readiness::writable);
}

bool Connection::is_quiet() {
  char byte = 0;
  return input().empty() && transport().receive({&byte, 1}, true).wait_until;
}

void Connection::enter_idle() {
  if (std::exchange(has_keepalive_, false)) socket_.set_option(SOL_SOCKET, SO_KEEPALIVE, 0);
  if (!input().empty()) return;
  buffer_.reset();
  is_buffer_shared_ = false;
  capacity_ = start_ = end_ = 0;
}

void Connection::cork() {
  if (!std::exchange(is_corked_, true)) socket_.set_option(IPPROTO_TCP, TCP_CORK, 1);
}

void Connection::uncork() {
  if (std::exchange(is_corked_, false)) socket_.set_option(IPPROTO_TCP, TCP_CORK, 0);
}

void Connection::finish_sending() {
  end_tls();
  shutdown(socket_.descriptor(), SHUT_WR);
}

void Connection::close() {
  end_tls();
  socket_.close();
}

void Connection::reset() {
  const linger at_once{.l_onoff = 1, .l_linger = 0};
  setsockopt(socket_.descriptor(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
  socket_.close();
}

}  // namespace translucent::cache
