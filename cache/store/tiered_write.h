#pragma once

#include "cache/store/bucket/bucket_store.h"
#include "cache/store/disk/disk_set.h"
#include "cache/store/store.h"

namespace translucent::cache {

/// One response on its way into several tiers. It fails only when all of them have.
class Store::TieredWrite final : public StoreWrite {
 public:
  TieredWrite(Store& store, const std::string& key, const std::shared_ptr<const Head>& head,
              std::optional<std::uint64_t> length, const Waker& waker, Reach reach);

  /// Whether any tier has taken it.
  bool has_begun() const { return in_memory_ || on_disk_ || in_bucket_; }

  void append(const Chunk& chunk) override;
  bool has_failed() const override;
  bool is_behind() const override;
  std::shared_ptr<const Body> body() const override;
  void change_key(const std::string& key) override;
  void commit() override;
  /// For a caller that has the lock of the URL's stripe.
  void commit_under_lock();

 private:
  void commit_here();
  void commit_to_bucket();

  Store& store_;
  Replacement response_;
  DiskStore* disk_;
  std::unique_ptr<StoreWrite> on_disk_;
  std::unique_ptr<MemoryWrite> in_memory_;
  BucketStore* bucket_;
  /// Only if no tier here has taken it. Otherwise it is copied from there after its commit.
  std::unique_ptr<StoreWrite> in_bucket_;
};

}  // namespace translucent::cache
