#pragma once

#include "cache/fetch/fetch_table.h"
#include "cache/fetch/listings.h"
#include "cache/fetch/signed_indexes.h"
#include "cache/fetch/url_hints.h"
#include "cache/store/store.h"
#include "cache/sync/job_queue.h"

namespace translucent::cache {

/// What all workers know of responses: those that are stored, those on their way, and hints. Each is safe on any
/// thread.
struct CacheState {
  Store store;
  FetchTable fetches;
  UrlHints hints;
  Listings listings;
  SignedIndexes signed_indexes;
  /// For `DigestCheck`.
  JobQueue hashers{std::clamp(std::thread::hardware_concurrency(), 1U, 16U)};
};

}  // namespace translucent::cache
