#include "cache/fetch/purge.h"

#include "cache/net/waiter.h"
#include "common/error.h"

namespace translucent::cache {

Task<Result<bool>> Purger::purge(std::string url) {
  const auto waiter = Waiter::make(executor_);
  if (settings_.uses_other_caches) {
    state_.hints.outdated_elsewhere.add(url, Instant::max());
    state_.hints.lately_purged.add(url, Clock::now() + 1min);
  }
  recent_.note(url, NotStored::purged);
  state_.fetches.supersede(url);

  const auto erased = state_.store.erase(url, waiter);
  const Result<bool>* was_stored = co_await waiter->wait_for(*erased, Clock::now() + 10 * disk_timeout);
  if (was_stored == nullptr) co_return error("the disk has not confirmed the purge; try again");
  co_return *was_stored ? *was_stored : error("the disk refuses the purge: {}", was_stored->error().message);
}

}  // namespace translucent::cache
