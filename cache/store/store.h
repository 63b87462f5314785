// Stored responses: a memory tier, and under it a tier for each disk.
//
// Every response is written to memory, unless it is too large for that, and to one disk. A small one that is found on
// disk is brought into memory. All of this may be called from any thread, and none of it waits for a disk.
#pragma once

#include "cache/store/disk/settings.h"
#include "cache/store/memory_store.h"
#include "cache/sync/future.h"
#include "common/daemon/metrics.h"

namespace translucent::cache {

class DiskSet;

struct StoreSettings {
  std::uint64_t memory_size = 0;
  std::vector<DiskSettings> disks;
};

class Store {
 public:
  using Tiers = std::vector<Tier*>;

  /// Throws if there are disks, and none can be used.
  Store(const StoreSettings& settings, const http::Identity& identity, Metrics& metrics);
  ~Store();

  /// The latest response in memory under `key` whose variant suits `request`.
  Found find(const std::string& key, const http::Fields& request);
  /// The same, but it does not count as a use. A query goes to every peer, and would keep every copy from eviction.
  Found peek(const std::string& key, const http::Fields& request) { return memory_.peek(key, request); }
  /// As for `LookUpDepth::any_head`. Null if there is none in memory.
  std::shared_ptr<const Head> peek_any(const std::string& key) { return memory_.peek_any(key).object.head; }

  /// The tiers below memory that may have something under `key`, in the order in which to ask them.
  Tiers tiers_for(std::string_view key) const;
  /// As `find` in one of those, where it sees all that was committed or erased before the call.
  SharedFuture<Found> find_in(Tier& tier, const std::string& key, const http::Fields& request, LookUpDepth need,
                              const Waker& waker);
  /// Which of the URL's slices from `first` up to `end` any tier seems to have, of any version or variant.
  SharedFuture<std::vector<std::uint64_t>> slices_held(const std::string& url, std::uint64_t first, std::uint64_t end,
                                                       const Waker& waker);

  /// It changes whenever something is stored or erased for the key or its whole URL, and now and then otherwise.
  std::uint32_t version(std::string_view key);

  /// Null if no tier can take a body of that length. `waker` hears when the write's body grows, or the write fails.
  std::unique_ptr<StoreWrite> begin(const std::string& key, const std::shared_ptr<const Head>& head,
                                    std::optional<std::uint64_t> length, const Waker& waker);

  /// Gives a stored body a new head, which has its `body_id`.
  void update(const std::string& key, const Object& object);

  /// As `Tier::erase`, in all of them. `url` may be as `list_objects` gives it.
  SharedFuture<Erased> erase(const std::string& url, const Waker& waker);
  /// Removes what is under one secondary key.
  void forget(const std::string& key);

  /// Call it every second or so. It watches the tiers' health, and tries again what they have failed to do.
  void maintain();

  /// The pages of memory come first, from 0 on, and then those of each disk that is there.
  SharedFuture<CataloguePage> list_objects(std::int64_t page, const Waker& waker);
  /// Outside memory, a URL lacks its query. Nothing unless `listed_url` is such a one.
  std::optional<std::uint64_t> url_hash_in(std::string_view listed_url) const;

  /// These two are about the whole responses on the disks or, with none, in memory.
  Journal& journal();
  SharedFuture<Listing> list(std::int64_t from, const Waker& waker);

  const MemoryStore& memory() const { return memory_; }
  MemoryStore& memory() { return memory_; }
  DiskSet& disks() const { return *disks_; }

 private:
  class TieredWrite;

  /// Orders the changes to one URL, so that the tiers agree on which came last.
  std::mutex& mutex_of(std::uint64_t url_hash) { return mutexes_[url_hash % mutexes_.size()]; }
  std::atomic<std::uint32_t>& changes_of(std::uint64_t key_hash) { return changes_[key_hash % changes_.size()]; }
  void change(KeyHashes key, const std::function<void()>& work);
  void promote(const std::string& key, const Object& object, std::uint32_t version_seen);
  bool has_disks() const;

  std::array<std::mutex, 1024> mutexes_;
  std::array<std::atomic<std::uint32_t>, 1024> changes_{};  ///< By the hash of a whole key.
  MemoryStore memory_;
  const std::uint64_t largest_in_both_;
  const std::unique_ptr<DiskSet> disks_;
  Tiers tiers_;  ///< All of them, from the top.
};

}  // namespace translucent::cache
