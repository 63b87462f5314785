// Coroutines on a worker's event loop. Each loop has one thread, so the tasks of one worker never need locks.
//
// GCC 12 miscompiles two forms, so the code avoids them:
// - A lambda with captures, a braced aggregate, or the result of ?:, made inside a `co_await` expression is destroyed
//   twice.
// - A `co_await` as a bare condition, or as an operand of && or ?:, can corrupt the frame. scripts/lint looks for it.
// In both cases, give the value a name first.
#pragma once

#include <boost/asio/awaitable.hpp>
#include <boost/asio/basic_waitable_timer.hpp>
#include <boost/asio/cancellation_signal.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/use_awaitable.hpp>

#include <utility>

#include "common/clock.h"

namespace translucent::cache {

namespace asio = boost::asio;
using ErrorCode = boost::system::error_code;

/// Naming the executor's type spares every operation the cost of Asio's polymorphic one.
using Executor = asio::io_context::executor_type;
using Timer = asio::basic_waitable_timer<Clock, asio::wait_traits<Clock>, Executor>;

template <class Value = void>
using Task = asio::awaitable<Value, Executor>;

/// The completion token that makes an operation awaitable and puts its error into `failure`.
inline auto into(ErrorCode& failure) {
  return asio::redirect_error(asio::use_awaitable_t<Executor>{}, failure);
}

/// Runs `task` by itself. An exception ends that task alone, and is logged.
void spawn(const Executor& executor, Task<> task);
/// The same for a task that `cancellation` may end, once, while it waits for a `Waiter` or a `Socket`. Its frames then
/// unwind, so whatever must follow a wait belongs in a destructor, or in a task of its own.
void spawn(const Executor& executor, Task<> task, const std::shared_ptr<asio::cancellation_signal>& cancellation);

/// Lets the worker's other tasks run.
Task<> yield(Executor executor);

}  // namespace translucent::cache
