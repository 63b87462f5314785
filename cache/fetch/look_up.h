#pragma once

#include "cache/net/waiter.h"
#include "cache/store/store.h"

namespace translucent::cache {

struct LookUpOptions {
  LookUpDepth need = LookUpDepth::body;
  /// A use keeps the object from eviction. An operator's or another cache's question is none.
  bool is_use = true;
  /// After this a tier counts as having nothing. With 0 only memory is asked.
  Duration longest_wait = disk_timeout;
  Reach reach = Reach::bucket_too;
};

struct LookUp : Found {
  TierKind tier = TierKind::memory;
};

/// What the store has under `key` for a request with `fields`: in the first tier that has anything.
Task<LookUp> look_up(Store& store, std::string key, const http::Fields& fields, std::shared_ptr<Waiter> waiter,
                     LookUpOptions options);
/// For a request with no headers.
Task<LookUp> look_up(Store& store, std::string key, std::shared_ptr<Waiter> waiter, LookUpOptions options);

}  // namespace translucent::cache
