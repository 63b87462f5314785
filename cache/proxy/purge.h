#pragma once

#include "cache/worker.h"
#include "common/error.h"

namespace translucent::cache {

/// Removes all that is stored or on its way for `url`, and returns when no crash can bring it back: with whether there
/// was anything. After an error it is not served either, but a restart could bring it back.
inline Task<Result<bool>> purge(Worker& worker, std::string url) {
  const auto waiter = Waiter::make(worker.executor);
  if (worker.config.uses_other_caches()) worker.shared.outdated_elsewhere.add(url, Instant::max());
  worker.shared.fetches.supersede(url);
  const auto erased = worker.shared.store.erase(url, waiter);
  const Result<bool>* was_stored = co_await waiter->wait_for(*erased, Clock::now() + 10 * disk_patience);
  if (was_stored == nullptr) co_return error("the disk has not confirmed the purge; try again");
  co_return *was_stored ? *was_stored : error("the disk refuses the purge: {}", was_stored->error().message);
}

}  // namespace translucent::cache
