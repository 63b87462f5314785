#pragma once

#include "cache/worker.h"

namespace translucent::cache {

/// Removes all that is stored or on its way for `url`, and returns when no crash can bring it back: with whether there
/// was anything, or with nothing if the disk has not answered in time.
inline Task<std::optional<bool>> purge(Worker& worker, std::string url) {
  const auto waiter = Waiter::make(worker.executor);
  if (worker.config.uses_other_caches()) worker.shared.outdated_elsewhere.add(url, Instant::max());
  worker.shared.fetches.supersede(url);
  const Promised<bool> erased = worker.shared.store.erase(url, waiter);
  const bool* was_stored = co_await waiter->wait_for(*erased, Clock::now() + 10 * disk_patience);
  co_return was_stored != nullptr ? std::optional{*was_stored} : std::nullopt;
}

}  // namespace translucent::cache
