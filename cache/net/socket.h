#pragma once

#include <boost/asio/posix/basic_stream_descriptor.hpp>

#include <memory>

#include "cache/net/task.h"
#include "common/address.h"
#include "common/descriptor.h"

namespace translucent::cache {

enum class Readiness { readable, writable };

/// A non-blocking socket that tasks can wait on. Its user makes the system calls, and waits only when one would block.
class Socket {
 public:
  Socket(const Executor& executor, Descriptor descriptor);

  /// Unconnected, for the family of `address`. Empty, with errno set, if there is no descriptor to be had.
  static Descriptor open(const IpAddress& address, int type);

  int descriptor() const { return state_->watched.native_handle(); }
  Executor executor() const { return state_->timer.get_executor(); }
  Endpoint local() const;
  void set_option(int level, int name, int value) const;

  /// Fails with `timed_out` at the deadline, and with `operation_aborted` once the socket is closed.
  Task<ErrorCode> wait(Readiness readiness);
  /// Applies to waits under way too. It is cheap enough to call for every read.
  void set_deadline(Instant deadline);
  bool is_overdue() const { return Clock::now() >= state_->deadline; }

  /// When the latest wait began, if one is under way.
  std::optional<Instant> waiting_since() const;

  void close();

 private:
  /// Shared with the timer's handler, which may run after the socket has gone.
  struct State {
    asio::posix::basic_stream_descriptor<Executor> watched;
    Timer timer;
    Instant deadline = Instant::max();
    Instant alarm = Instant::max();
    unsigned waits = 0;
    Instant last_wait;
  };

  static void arm(const std::shared_ptr<State>& state);

  std::shared_ptr<State> state_;
};

inline ErrorCode last_error() {
  return {errno, boost::system::system_category()};
}

}  // namespace translucent::cache
