#include "cache/fetch/purge.h"

#include "cache/net/waiter.h"
#include "common/error.h"

namespace translucent::cache {

Task<Result<std::size_t>> Purger::purge(std::set<std::string> urls, Reach awaited) {
  const auto waiter = Waiter::make(executor_);
  // All at once, so that the disk can flush them together.
  std::vector<SharedFuture<Result<bool>>> erasures;
  for (const std::string& url : urls) {
    if (settings_.uses_other_caches) {
      state_.hints.outdated_elsewhere.add(url, Instant::max());
      state_.hints.lately_purged.add(url, Clock::now() + 1min);
    }
    recent_.note(url, NotStored::purged);
    state_.fetches.supersede(url);
    erasures.push_back(state_.store.erase(url, waiter, awaited));
  }

  std::size_t count = 0;
  for (const auto& erasure : erasures) {
    const Result<bool>* was_stored = co_await waiter->wait_for(*erasure, Clock::now() + 10 * disk_timeout);
    if (was_stored == nullptr) co_return error("the store has not confirmed the purge; try again");
    if (!*was_stored) co_return was_stored->error();
    count += **was_stored ? 1 : 0;
  }
  co_return count;
}

}  // namespace translucent::cache
