#include "cache/store/store.h"

#include <unordered_set>

#include "cache/store/disk/disk_store.h"
#include "cache/store/key.h"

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

class Store::TieredWrite final : public StoreWrite {
 public:
  TieredWrite(Store& store, Replacement response, std::unique_ptr<MemoryWrite> memory, std::unique_ptr<StoreWrite> disk)
      : store_{store}, response_{std::move(response)}, memory_{std::move(memory)}, disk_{std::move(disk)} {}

  void append(const Chunk& chunk) override {
    // The body in memory pays for its bytes, so it has to stay until the disk has taken them.
    const Chunk kept = memory_ ? memory_->keep(chunk) : chunk;
    if (disk_) disk_->append(kept);
    response_.size += chunk->size();
  }

  bool is_behind() const override {
    const std::uint64_t in_memory_budget = is_healthy(memory_) ? store_.memory_.capacity() / 2 : 0;
    return is_healthy(disk_) && disk_->is_behind() && store_.disk_->queued_bytes() > in_memory_budget;
  }

  bool has_failed() const override { return !is_healthy(memory_) && !is_healthy(disk_); }

  std::shared_ptr<const Body> body() const override {
    if (memory_ && disk_) return std::make_shared<TieredBody>(memory_->body(), disk_->body());
    return memory_ ? memory_->body() : disk_->body();
  }

  void change_key(const std::string& key) override {
    response_.key = key;
    if (memory_) memory_->change_key(key);
    if (disk_) disk_->change_key(key);
  }

  // A tier that misses the new response must not go on serving another version.
  void commit() override {
    store_.change(response_.key, [this] {
      const bool misses_disk = store_.disk_ && !disk_;
      const bool outdates_memory = (misses_disk || !is_healthy(memory_)) && outdates_any_in_memory();
      if (is_healthy(memory_)) {
        memory_->commit();
      } else if (is_healthy(disk_) || outdates_memory) {
        store_.memory_.erase(response_.key);
      }
      if (disk_) disk_->commit();
      if (misses_disk) store_.disk_->remove_outdated_by(response_, outdates_memory);
    });
  }

 private:
  bool outdates_any_in_memory() const {
    return store_.memory_.has_any(response_.key, [this](std::string_view key, const Object& stored) {
      return response_.outdates(key, *stored.head, stored.body->size());
    });
  }

  Store& store_;
  Replacement response_;
  std::unique_ptr<MemoryWrite> memory_;
  std::unique_ptr<StoreWrite> disk_;
};

Store::Store(std::uint64_t memory_size, const DiskSettings& disk, const http::Identity& identity, Metrics& metrics)
    : memory_{memory_size},
      largest_in_both_{memory_size / 16},
      disk_{disk.directory.empty() ? nullptr : std::make_unique<DiskStore>(disk, identity, memory_, metrics)} {}

Store::~Store() = default;

std::uint32_t Store::version(std::string_view key) {
  const auto [url_hash, key_hash] = Index::hashes_of(key);
  return changes_of(key_hash) + (url_hash != key_hash ? changes_of(url_hash).load() : 0);
}

void Store::change(std::string_view key, const std::function<void()>& work) {
  const auto [url_hash, key_hash] = Index::hashes_of(key);
  const std::scoped_lock lock{mutex_of(url_hash)};
  work();
  ++changes_of(key_hash);
}

Found Store::find(const std::string& key, const http::Fields& request) {
  Found found = memory_.find(key, request);
  if (found.object && disk_) disk_->note_use(key);
  return found;
}

SharedFuture<Found> Store::find_on_disk(const std::string& key, const http::Fields& request, LookUpDepth need,
                                        const Waker& waker) {
  if (!disk_) return nullptr;
  auto result = std::make_shared<Future<Found>>(waker);
  const std::uint32_t version_seen = version(key);
  disk_->find(key, request, need, [this, key, result, version_seen](Found found) {
    promote(key, found.object, version_seen);
    result->deliver(std::move(found));
  });
  return result;
}

SharedFuture<std::vector<std::uint64_t>> Store::slices_held(const std::string& url, std::uint64_t first,
                                                            std::uint64_t end, const Waker& waker) {
  auto result = std::make_shared<Future<std::vector<std::uint64_t>>>(waker);
  const auto finish = [=, in_memory = memory_.slices_of(url)](const std::vector<std::uint64_t>& on_disk) {
    std::unordered_set<std::uint64_t> hashes{on_disk.begin(), on_disk.end()};
    hashes.insert(in_memory.begin(), in_memory.end());
    std::vector<std::uint64_t> held;
    for (std::uint64_t slice = first; slice < end && held.size() < hashes.size(); ++slice) {
      if (hashes.contains(Index::hash_of(slice_key(url, slice)))) held.push_back(slice);
    }
    result->deliver(std::move(held));
  };
  if (disk_) {
    disk_->keys_of(url, finish);
  } else {
    finish({});
  }
  return result;
}

void Store::promote(const std::string& key, const Object& object, std::uint32_t version_seen) {
  if (!MemoryStore::can_hold(object) || object.body->size() > largest_in_both_) return;
  const std::scoped_lock lock{mutex_of(Index::hash_of(url_in(key)))};
  if (version(key) == version_seen) memory_.put(key, object);
}

std::unique_ptr<StoreWrite> Store::begin(const std::string& key, const std::shared_ptr<const Head>& head,
                                         std::optional<std::uint64_t> length, const Waker& waker) {
  auto disk = disk_ ? disk_->begin(key, head, length, waker) : nullptr;
  auto memory = memory_.begin(key, head, length, disk ? largest_in_both_ : memory_.capacity() / 2);
  if (!memory && !disk) return nullptr;
  return std::make_unique<TieredWrite>(*this, Replacement{key, head}, std::move(memory), std::move(disk));
}

SharedFuture<CataloguePage> Store::list_objects(std::int64_t page, const Waker& waker) {
  constexpr std::int64_t in_memory = MemoryStore::shard_count;
  auto result = std::make_shared<Future<CataloguePage>>(waker);
  if (page < in_memory) {
    auto items = memory_.items_in(page);
    // As on disk, so that an object has one name in both.
    for (CataloguePage::Item& item : items) item.url.resize(cut(item.url, '?').first.size());
    result->deliver({std::move(items), false, page + 1 < in_memory || disk_ ? std::optional{page + 1} : std::nullopt});
  } else if (!disk_) {
    result->deliver({});
  } else {
    disk_->list_objects(page - in_memory, [result](CataloguePage found) {
      if (found.next) *found.next += in_memory;
      result->deliver(std::move(found));
    });
  }
  return result;
}

Journal& Store::journal() {
  return disk_ ? disk_->journal() : memory_.journal();
}

SharedFuture<Listing> Store::list(std::int64_t from, const Waker& waker) {
  auto result = std::make_shared<Future<Listing>>(waker);
  if (disk_) {
    disk_->list(from, [result](Listing listing) { result->deliver(std::move(listing)); });
  } else {
    result->deliver(memory_.list(from));
  }
  return result;
}

void Store::update(const std::string& key, const Object& object) {
  change(key, [&] {
    if (MemoryStore::can_hold(object)) memory_.put(key, object);
    if (disk_) disk_->update(key, object.head);
  });
}

void Store::forget(const std::string& key) {
  change(key, [&] {
    memory_.erase(key);
    if (disk_) disk_->forget(key);
  });
}

void Store::retry_removals() {
  if (disk_) disk_->retry_removals();
}

SharedFuture<Result<bool>> Store::erase(const std::string& url, const Waker& waker) {
  auto result = std::make_shared<Future<Result<bool>>>(waker);
  const auto listed = disk_ ? disk_->concealer().url_hash_in(url) : std::nullopt;
  const std::uint64_t url_hash = listed.value_or(Index::hash_of(url));
  const std::scoped_lock lock{mutex_of(url_hash)};
  const bool was_in_memory =
      memory_.erase(listed ? memory_.url_with(url_hash, cut(url, '?').first).value_or(url) : url);
  if (disk_) {
    disk_->erase(url_hash, [result, was_in_memory](Result<bool> was_on_disk) {
      result->deliver(was_on_disk ? was_in_memory || *was_on_disk : was_on_disk);
    });
  } else {
    result->deliver(was_in_memory);
  }
  ++changes_of(url_hash);
  return result;
}

}  // namespace translucent::cache
