// How a task waits for what has no event loop, such as the store or another worker's fetch. It polls, leaves its waiter
// as a `Waker` if it gets nothing, and sleeps. Whoever holds the waker shares the waiter, so a late wake is harmless.
#pragma once

#include <atomic>
#include <memory>

#include "cache/net/task.h"
#include "cache/sync/future.h"

namespace translucent::cache {

/// Where one task sleeps until any thread wakes it. A wake that comes first is not lost.
class Waiter final : public Wakeable, public std::enable_shared_from_this<Waiter> {
 public:
  explicit Waiter(const Executor& executor) : timer_{executor} {}

  static std::shared_ptr<Waiter> make(const Executor& executor) { return std::make_shared<Waiter>(executor); }

  void wake() override;
  bool is_woken() const { return woken_; }

  /// False if the deadline came first.
  Task<bool> wait(Instant deadline = Instant::max());

  /// For a value that was promised to this waiter. Null if the deadline came first.
  template <class Value>
  Task<Value*> wait_for(Future<Value>& future, Instant deadline) {
    while (future.get() == nullptr && Clock::now() < deadline) co_await wait(deadline);
    co_return future.get();
  }

 private:
  Timer timer_;
  std::atomic<bool> woken_ = false;
};

}  // namespace translucent::cache
