#pragma once

#include "cache/net/waiter.h"
#include "cache/store/store.h"

namespace translucent::cache {

struct LookUpOptions {
  LookUpDepth need = LookUpDepth::body;
  /// A use keeps the object from eviction. An operator's or another cache's question is none.
  bool is_use = true;
  /// After this the disk counts as having nothing. With 0 it is not asked.
  Duration time_for_disk = disk_timeout;
};

struct LookUp : Found {
  bool is_from_disk = false;
};

/// What the store has under `key` for a request with `fields`: in memory, or else on disk.
Task<LookUp> look_up(Store& store, std::string key, const http::Fields& fields, std::shared_ptr<Waiter> waiter,
                     LookUpOptions options);
/// For a request with no headers.
Task<LookUp> look_up(Store& store, std::string key, std::shared_ptr<Waiter> waiter, LookUpOptions options);

}  // namespace translucent::cache
