// Stored responses: a memory tier, and under it a disk tier if there is a directory.
//
// Every response is written to both, unless it is too large for memory. A small one that is found on disk is brought
// into memory. All of this may be called from any thread, and none of it waits for a disk.
#pragma once

#include "cache/store/disk/settings.h"
#include "cache/store/memory_store.h"
#include "cache/sync/future.h"
#include "common/daemon/metrics.h"

namespace translucent::cache {

class DiskStore;

/// How long a request waits for the disk before it goes on without it.
inline constexpr Duration disk_timeout = 3s;

class Store {
 public:
  /// Throws if the directory cannot be used.
  Store(std::uint64_t memory_size, const DiskSettings& disk, const http::Identity& identity, Metrics& metrics);
  ~Store();

  /// The latest response in memory under `key` whose variant suits `request`.
  Found find(const std::string& key, const http::Fields& request);
  /// The same, but it does not count as a use. A query goes to every peer, and would keep every copy from eviction.
  Found peek(const std::string& key, const http::Fields& request) { return memory_.peek(key, request); }
  /// As for `LookUpDepth::any_head`. Null if there is none in memory.
  std::shared_ptr<const Head> peek_any(const std::string& key) { return memory_.peek_any(key).object.head; }
  /// Which of the URL's slices from `first` up to `end` either tier seems to have, of any version or variant.
  SharedFuture<std::vector<std::uint64_t>> slices_held(const std::string& url, std::uint64_t first, std::uint64_t end,
                                                       const Waker& waker);
  /// As `find` on disk, where it sees all that was committed or erased before the call. Null if there is no disk tier.
  SharedFuture<Found> find_on_disk(const std::string& key, const http::Fields& request, LookUpDepth need,
                                   const Waker& waker);

  /// It changes whenever something is stored or erased for the key or its whole URL, and now and then otherwise.
  std::uint32_t version(std::string_view key);

  /// Null if no tier can take a body of that length. `waker` hears when the write's body grows, or the write fails.
  std::unique_ptr<StoreWrite> begin(const std::string& key, const std::shared_ptr<const Head>& head,
                                    std::optional<std::uint64_t> length, const Waker& waker);

  /// Gives a stored body a new head, which has its `body_id`.
  void update(const std::string& key, const Object& object);

  /// Removes every variant and slice. Delivers whether there was any, once no crash can bring one back. If the disk
  /// refuses, they are not served either, and `retry_removals` goes on trying. `url` may be as `list_objects` gives it.
  SharedFuture<Result<bool>> erase(const std::string& url, const Waker& waker);
  /// Removes what is under one secondary key.
  void forget(const std::string& key);

  /// Call it every second or so.
  void retry_removals();

  /// The pages of memory come first, and then those of the disk. A URL that only the disk has lacks its query.
  SharedFuture<CataloguePage> list_objects(std::int64_t page, const Waker& waker);

  /// These two are about whole responses in the lowest tier.
  Journal& journal();
  SharedFuture<Listing> list(std::int64_t from, const Waker& waker);

  const MemoryStore& memory() const { return memory_; }
  MemoryStore& memory() { return memory_; }
  /// Null if there is no disk tier.
  const DiskStore* disk() const { return disk_.get(); }

 private:
  class TieredWrite;

  /// Orders the changes to one URL, so that the tiers agree on which came last.
  std::mutex& mutex_of(std::uint64_t url_hash) { return mutexes_[url_hash % mutexes_.size()]; }
  std::atomic<std::uint32_t>& changes_of(std::uint64_t key_hash) { return changes_[key_hash % changes_.size()]; }
  void change(std::string_view key, const std::function<void()>& work);
  void promote(const std::string& key, const Object& object, std::uint32_t version_seen);

  std::array<std::mutex, 1024> mutexes_;
  std::array<std::atomic<std::uint32_t>, 1024> changes_{};  ///< By the hash of a whole key.
  MemoryStore memory_;
  const std::uint64_t largest_in_both_;
  std::unique_ptr<DiskStore> disk_;
};

}  // namespace translucent::cache
