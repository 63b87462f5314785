// Stored responses: a memory tier, under it a tier for each disk, and under those the bucket.
//
// Every response is written to memory, unless it is too large for that, and to one disk. It is copied to the bucket
// from there. A small one that is found on disk is brought into memory, and any that is found in the bucket is stored
// here as it is read. All of this may be called from any thread, and none of it waits for a disk or the bucket.
#pragma once

#include <unordered_set>

#include "cache/store/disk/settings.h"
#include "cache/store/memory_store.h"
#include "cache/store/pins.h"
#include "cache/sync/future.h"
#include "common/daemon/metrics.h"
#include "common/s3/settings.h"

namespace translucent::cache {

class BucketStore;
class DiskSet;

struct StoreSettings {
  std::uint64_t memory_size = 0;
  std::vector<DiskSettings> disks;
  s3::Settings bucket;
  bool shares_cookies = false;
};

enum class Reach { this_cache, bucket_too };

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
  Tiers tiers_for(std::string_view key, Reach reach = Reach::this_cache) const;
  /// As `find` in one of those, where it sees all that was committed or erased before the call.
  SharedFuture<Found> find_in(Tier& tier, const std::string& key, const http::Fields& request, LookUpDepth need,
                              const Waker& waker);
  /// Which of the key's slices from `first` up to `end` any tier seems to have, of any version or variant.
  SharedFuture<std::vector<std::uint64_t>> slices_held(const std::string& key, std::uint64_t first, std::uint64_t end,
                                                       const Waker& waker);

  /// How many keys any tier seems to have for the URL, secondary ones too.
  SharedFuture<std::size_t> count_keys(const std::string& url, const Waker& waker);

  /// It changes whenever something is stored or erased for the key or its whole URL, and now and then otherwise.
  std::uint32_t version(std::string_view key);

  /// Null if no tier can take a body of that length. `waker` hears when the write's body grows, or the write fails. A
  /// write that only the bucket takes has no body to read.
  std::unique_ptr<StoreWrite> begin(const std::string& key, const std::shared_ptr<const Head>& head,
                                    std::optional<std::uint64_t> length, const Waker& waker);

  /// Gives a stored body a new head, which has its `body_id`.
  void update(const std::string& key, const Object& object);

  /// As `Tier::erase`, in all of them. The answer waits for those that are `awaited`. `url` may be as `list_objects`
  /// gives it.
  SharedFuture<Erased> erase(const std::string& url, const Waker& waker, Reach awaited = Reach::this_cache);
  /// Removes what is under one secondary key.
  void forget(const std::string& key);

  /// Call it every second or so. It watches the tiers' health, and tries again what they have failed to do.
  void maintain();

  /// The pages of memory come first, from 0 on, and then those of each tier below. One that fails still has a next.
  SharedFuture<CataloguePage> list_objects(std::int64_t page, Reach reach, const Waker& waker);
  /// Outside memory, a URL lacks its query. Nothing unless `listed_url` is such a one.
  std::optional<std::uint64_t> url_hash_in(std::string_view listed_url) const;

  /// These two are about the whole responses on the disks or, with none, in memory.
  Journal& journal();
  SharedFuture<Listing> list(std::int64_t from, const Waker& waker);

  const MemoryStore& memory() const { return memory_; }
  MemoryStore& memory() { return memory_; }
  Pins& pins() const;
  DiskSet& disks() const { return *disks_; }
  /// Null if there is none.
  const BucketStore* bucket() const { return bucket_.get(); }

 private:
  class Promotion;
  class TieredWrite;

  /// It holds for as long as nothing has replaced or removed what is under its key.
  struct PromotionRight {
    KeyHashes key;
    std::uint64_t body_id = 0;
    std::weak_ptr<const Promotion> promotion;
  };

  /// Its lock orders the changes to some URLs, so that the tiers agree on which came last.
  struct Stripe {
    std::mutex mutex;
    std::vector<PromotionRight> promotions;
  };

  Stripe& stripe_of(std::uint64_t url_hash) { return stripes_[url_hash % stripes_.size()]; }
  std::atomic<std::uint32_t>& changes_of(std::uint64_t key_hash) { return changes_[key_hash % changes_.size()]; }
  void keys_under(const std::string& url, Answer<std::unordered_set<std::uint64_t>> done);
  void change(KeyHashes key, const std::function<void()>& work);
  /// Under the stripe's lock.
  void note_change(KeyHashes key);
  void promote_from_disk(const std::string& key, const Object& object, std::uint32_t version_seen);
  /// A large body is replaced by one that is stored as it is read.
  void promote_from_bucket(const std::string& key, Object& object, std::uint32_t version_seen);
  void finish_promotion(const Promotion& promotion, KeyHashes key, TieredWrite& store_write);
  bool has_disks() const;

  std::array<Stripe, 1024> stripes_;
  std::array<std::atomic<std::uint32_t>, 1024> changes_{};  ///< By the hash of a whole key.
  MemoryStore memory_;
  const std::uint64_t largest_in_both_;
  const std::unique_ptr<DiskSet> disks_;
  const std::unique_ptr<BucketStore> bucket_;
  Tiers tiers_;  ///< All of them, from the top.
};

}  // namespace translucent::cache
