#pragma once

#include <set>

#include "cache/fetch/cache_state.h"
#include "cache/fetch/settings.h"
#include "cache/net/task.h"
#include "cache/stats/recent_urls.h"

namespace translucent::cache {

/// One for each worker.
class Purger {
 public:
  Purger(Executor executor, const CachingSettings& settings, CacheState& state, RecentUrls& recent)
      : executor_{std::move(executor)}, settings_{settings}, state_{state}, recent_{recent} {}

  /// Removes all that is stored or on its way for `urls`, and returns when no crash can bring it back: with how many
  /// of them had anything. After an error it is not served either, but a restart could bring it back. The bucket
  /// is always told, but only an operator should have to wait for it.
  Task<Result<std::size_t>> purge(std::set<std::string> urls, Reach awaited = Reach::this_cache);

 private:
  Executor executor_;
  const CachingSettings& settings_;
  CacheState& state_;
  RecentUrls& recent_;
};

}  // namespace translucent::cache
