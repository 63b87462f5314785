// The cheapest way for a task to wait. With `use_awaitable`, each wait would make a coroutine of its own.
#pragma once

#include <boost/asio/associated_cancellation_slot.hpp>
#include <boost/asio/deferred.hpp>

#include "cache/net/task.h"

namespace translucent::cache {

/// A task that waits: Asio's completion handler, whatever its type. Destroying it ends the task.
/// `asio::any_completion_handler` would do, but in Boost 1.81 an assignment to it recurses without end.
class Sleeper {
 public:
  virtual ~Sleeper() = default;

  /// Lets the task go on at once. Only once.
  virtual void resume() = 0;
  virtual asio::cancellation_slot cancellation_slot() const = 0;
};

template <class Handler>
class SleeperOf final : public Sleeper {
 public:
  explicit SleeperOf(Handler&& handler) : handler_{std::move(handler)} {}

  void resume() override { std::move(handler_)(); }
  asio::cancellation_slot cancellation_slot() const override {
    return asio::get_associated_cancellation_slot(handler_);
  }

 private:
  Handler handler_;
};

/// To `co_await`: it hands the task to `keep`.
template <std::invocable<std::unique_ptr<Sleeper>> Keeper>
[[nodiscard]] auto sleep_with(Keeper keep) {
  const auto begin = [keep]<class Handler>(Handler task) {
    keep(std::make_unique<SleeperOf<Handler>>(std::move(task)));
  };
  return asio::async_initiate<const asio::deferred_t&, void()>(begin, asio::deferred);
}

}  // namespace translucent::cache
