#pragma once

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

  /// Removes all that is stored or on its way for `url`, and returns when no crash can bring it back: with whether
  /// there was anything. After an error it is not served either, but a restart could bring it back.
  Task<Result<bool>> purge(std::string url);

 private:
  Executor executor_;
  const CachingSettings& settings_;
  CacheState& state_;
  RecentUrls& recent_;
};

}  // namespace translucent::cache
