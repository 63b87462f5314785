#include "cache/net/waiter.h"

#include <boost/asio/post.hpp>

namespace translucent::cache {

void Waiter::wake() {
  if (woken_.exchange(true)) return;
  if (timer_.get_executor().running_in_this_thread()) {
    timer_.cancel();
  } else {
    asio::post(timer_.get_executor(), [self = shared_from_this()] { self->timer_.cancel(); });
  }
}

Task<bool> Waiter::wait(Instant deadline) {
  // The timer may also be cancelled by a wake that an earlier wait has used up.
  while (!woken_ && Clock::now() < deadline) {
    ErrorCode cancelled;
    timer_.expires_at(deadline);
    co_await timer_.async_wait(into(cancelled));
  }
  co_return woken_.exchange(false);
}

}  // namespace translucent::cache
