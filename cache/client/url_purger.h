#pragma once

#include "cache/client/settings.h"
#include "cache/fetch/purge.h"

namespace translucent::cache {

/// An operator's purge, which takes all that could answer for a URL. One for each worker.
class UrlPurger {
 public:
  UrlPurger(Executor executor, const ClientSettings& settings, Store& store, Purger& purger)
      : executor_{std::move(executor)}, settings_{settings}, store_{store}, purger_{purger} {}

  /// As `Purger::purge`.
  Task<Result<bool>> purge(http::Url url);
  Task<Result<bool>> purge(const Digest& digest) { return purger_.purge(digest.to_string()); }

 private:
  Executor executor_;
  const ClientSettings& settings_;
  Store& store_;
  Purger& purger_;
};

}  // namespace translucent::cache
