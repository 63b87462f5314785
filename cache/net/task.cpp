#include "cache/net/task.h"

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/post.hpp>

#include "common/daemon/log.h"

namespace translucent::cache {

void spawn(const Executor& executor, Task<> task) {
  asio::co_spawn(executor, std::move(task), [](const std::exception_ptr& thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const std::exception& failure) {
      static log::Throttle throttle;
      throttle.warning("a task failed: {}", failure.what());
    }
  });
}

Task<> yield(Executor executor) {
  return asio::post(executor, asio::use_awaitable_t<Executor>{});
}

}  // namespace translucent::cache
