#include "cache/net/task.h"

#include <boost/asio/bind_cancellation_slot.hpp>
#include <boost/asio/co_spawn.hpp>
#include <boost/asio/post.hpp>

#include "common/daemon/log.h"

namespace translucent::cache {
namespace {

void log_failure_of_task(const std::exception_ptr& thrown) {
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const std::exception& failure) {
    const auto* const of_asio = dynamic_cast<const boost::system::system_error*>(&failure);
    const bool is_cancelled = of_asio != nullptr && of_asio->code() == asio::error::operation_aborted;
    static log::Throttle throttle;
    if (!is_cancelled) throttle.warning("a task failed: {}", failure.what());
  }
}

}  // namespace

void spawn(const Executor& executor, Task<> task) {
  asio::co_spawn(executor, std::move(task), &log_failure_of_task);
}

void spawn(const Executor& executor, Task<> task, const std::shared_ptr<asio::cancellation_signal>& cancellation) {
  // The signal has to outlive the task.
  const auto on_end = [cancellation](const std::exception_ptr& thrown) { log_failure_of_task(thrown); };
  asio::co_spawn(executor, std::move(task), asio::bind_cancellation_slot(cancellation->slot(), on_end));
}

Task<> yield(Executor executor) {
  return asio::post(executor, asio::use_awaitable_t<Executor>{});
}

}  // namespace translucent::cache
