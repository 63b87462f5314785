#include "cache/store/tiered_write.h"

namespace translucent::cache {
namespace {

/// Reads from whichever tier has got far enough.
class TieredBody final : public Body {
 public:
  TieredBody(std::shared_ptr<const Body> memory, std::shared_ptr<const Body> disk)
      : memory_{std::move(memory)}, disk_{std::move(disk)} {}

  std::uint64_t size() const override { return std::max(memory_->size(), disk_->size()); }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override {
    return (range.end <= memory_->size() ? memory_ : disk_)->open(range);
  }

 private:
  std::shared_ptr<const Body> memory_;
  std::shared_ptr<const Body> disk_;
};

bool is_healthy(const auto& store_write) {
  return store_write && !store_write->has_failed();
}

}  // namespace

Store::TieredWrite::TieredWrite(Store& store, const std::string& key, const std::shared_ptr<const Head>& head,
                                std::optional<std::uint64_t> length, const Waker& waker, Reach reach)
    : store_{store},
      response_{key, head},
      disk_{store.disks_->taker_of(hashes_of(key).url_hash)},
      on_disk_{disk_ != nullptr ? disk_->begin(key, head, length, waker) : nullptr},
      in_memory_{store.memory_.begin_up_to(on_disk_ ? store.largest_in_both_ : store.memory_.capacity() / 2, key, head,
                                           length)},
      bucket_{reach == Reach::bucket_too ? store.bucket_.get() : nullptr},
      in_bucket_{bucket_ != nullptr && !in_memory_ && !on_disk_ ? bucket_->begin(key, head, length, waker) : nullptr} {}

void Store::TieredWrite::append(const Chunk& chunk) {
  // The body in memory pays for its bytes, so it has to stay until the disk has taken them.
  const Chunk kept = in_memory_ ? in_memory_->keep(chunk) : chunk;
  if (on_disk_) on_disk_->append(kept);
  if (in_bucket_) in_bucket_->append(chunk);
  response_.size += chunk->size();
}

bool Store::TieredWrite::has_failed() const {
  return !is_healthy(in_memory_) && !is_healthy(on_disk_) && !is_healthy(in_bucket_);
}

bool Store::TieredWrite::is_behind() const {
  if (in_bucket_) return in_bucket_->is_behind();
  const std::uint64_t in_memory_budget = is_healthy(in_memory_) ? store_.memory_.capacity() / 2 : 0;
  return is_healthy(on_disk_) && on_disk_->is_behind() && disk_->queued_bytes() > in_memory_budget;
}

std::shared_ptr<const Body> Store::TieredWrite::body() const {
  if (in_bucket_) return in_bucket_->body();
  if (in_memory_ && on_disk_) return std::make_shared<TieredBody>(in_memory_->body(), on_disk_->body());
  return in_memory_ ? in_memory_->body() : on_disk_->body();
}

void Store::TieredWrite::change_key(const std::string& key) {
  response_.key = key;
  if (in_memory_) in_memory_->change_key(key);
  if (on_disk_) on_disk_->change_key(key);
  if (in_bucket_) in_bucket_->change_key(key);
}

void Store::TieredWrite::commit() {
  const std::scoped_lock lock{store_.stripe_of(hashes_of(response_.key).url_hash).mutex};
  commit_under_lock();
}

void Store::TieredWrite::commit_under_lock() {
  commit_here();
  if (bucket_ != nullptr) commit_to_bucket();
  store_.note_change(hashes_of(response_.key));
}

void Store::TieredWrite::commit_to_bucket() {
  if (in_bucket_) return in_bucket_->commit();
  if (has_failed()) return bucket_->remove_outdated_by(response_, false);
  // A body that waits for the bucket must not take much memory, and a small one need not take a descriptor.
  const bool is_from_memory =
      is_healthy(in_memory_) && (response_.size <= BodyLayout::block_size || !is_healthy(on_disk_));
  bucket_->copy(response_, is_from_memory ? in_memory_->body() : on_disk_->body());
}

// A tier that misses the new response must not go on serving another version.
void Store::TieredWrite::commit_here() {
  const bool is_on_disk = is_healthy(on_disk_);
  const bool misses_a_tier = !is_healthy(in_memory_) || (disk_ != nullptr && !on_disk_);
  const bool outdates_memory = misses_a_tier && store_.memory_.has_any_outdated_by(response_);
  if (is_healthy(in_memory_)) {
    in_memory_->commit();
  } else if (is_on_disk || outdates_memory) {
    store_.memory_.erase(hashes_of(response_.key));
  }
  store_.disks_->make_way_for(response_, on_disk_ ? disk_ : nullptr, is_on_disk, outdates_memory);
  if (on_disk_) on_disk_->commit();
}

}  // namespace translucent::cache
