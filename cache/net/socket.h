// The lowest of the three that carry a connection: a `Socket` waits, a `Transport` moves bytes, and a `Connection`
// buffers them.
#pragma once

#include <memory>

#include "cache/net/sleeper.h"
#include "common/address.h"
#include "common/descriptor.h"

namespace translucent::cache {

enum class Readiness { readable, writable };

/// What the kernel has heard of the other side's end, whatever is still unread.
enum class HangUp { none, finished_sending, reset };

/// A non-blocking socket on which one task may wait to read and one to write. Its user makes the system calls.
class Socket {
 public:
  Socket(const Executor& executor, Descriptor descriptor);

  /// Unconnected, for the family of `address`. Empty, with errno set, if there is no descriptor to be had.
  static Descriptor open(const IpAddress& address, int type);

  int descriptor() const;
  Executor executor() const;
  Endpoint local() const;
  void set_option(int level, int name, int value) const;

  /// Fails with `timed_out` at the deadline, and with `operation_aborted` once the socket is closed.
  Task<ErrorCode> wait(Readiness readiness);
  /// The same with no system call, for a user that has read or written all that it could. It may end needlessly.
  Task<ErrorCode> wait_for_more(Readiness readiness);
  /// That in its three steps, for a task that would spare the coroutine. It sleeps only if `begin_wait` says so.
  bool begin_wait(Readiness readiness);
  [[nodiscard]] auto sleep(Readiness readiness) {
    return sleep_with([this, readiness](std::unique_ptr<Sleeper> sleeper) { keep(readiness, std::move(sleeper)); });
  }
  ErrorCode end_wait(Readiness readiness);
  /// Whether an end, an error or urgent data has come, any of which a short read can leave unread.
  bool has_pending_condition() const;

  /// It is heard of once a read has waited, or after `watch_for_hang_up`.
  HangUp hang_up() const;
  void watch_for_hang_up();
  /// For a socket's owner. Cancelling a task does not end its wait on such a socket: closing that does.
  void on_hang_up(std::function<void()> notice);

  /// Applies to waits under way too. It is cheap enough to call for every read.
  void set_deadline(Instant deadline);
  bool is_overdue(Instant now = Clock::now()) const;

  /// When the latest wait began, if one is under way.
  std::optional<Instant> waiting_since() const;

  void close() { release(); }
  /// Leaves this socket closed.
  Descriptor release();

 private:
  /// Shared with the timer's handler, which may run after the socket has gone.
  class State;

  void keep(Readiness readiness, std::unique_ptr<Sleeper> sleeper);

  std::shared_ptr<State> state_;
};

inline ErrorCode last_error() {
  return {errno, boost::system::system_category()};
}

}  // namespace translucent::cache
