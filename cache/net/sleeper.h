// The cheapest way for a task to wait. With `use_awaitable`, each wait would make a coroutine of its own.
#pragma once

#include <boost/asio/deferred.hpp>

#include "cache/net/task.h"

namespace translucent::cache {

/// A task that waits. Calling it lets the task go on at once, and destroying it ends the task. It is the handler that
/// Asio makes for a deferred operation, and has no public name.
using Sleeper = asio::detail::awaitable_async_op_handler<void(), Executor>;

/// To `co_await`: it hands the task to `keep`, as a `Sleeper`.
template <std::invocable<Sleeper> Keeper>
[[nodiscard]] auto sleep_with(Keeper keep) {
  return asio::async_initiate<const asio::deferred_t&, void()>(std::move(keep), asio::deferred);
}

}  // namespace translucent::cache
