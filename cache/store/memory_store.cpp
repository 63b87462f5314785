#include "cache/store/memory_store.h"

#include <algorithm>
#include <cassert>

#include "cache/store/disk/index.h"
#include "cache/store/key.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

constexpr std::uint8_t max_uses = 3;

// What the allocator and the containers add, rounded up.
constexpr std::uint64_t chunk_overhead = 128;
constexpr std::uint64_t field_overhead = 128;
constexpr std::uint64_t entry_overhead = 900;

/// What readers of the disk may use however small the budget is, so that a cache with no
/// memory tier is not slow.
constexpr std::uint64_t least_for_readers = 4 * mebibyte;
/// The same for bodies in transit. A fast one takes half of it.
constexpr std::uint64_t least_for_buffers = 8 * mebibyte;
constexpr std::uint64_t most_kept_for_small_buffers = 16 * mebibyte;

std::uint64_t weight_without_body(const std::string& key, const Head& head) {
  return entry_overhead + key.size() + 2 * (head.wire.size() + head.cache_status.size()) + head.variant.key().size() +
         head.provenance.url.size() + head.head.fields.size() * field_overhead;
}

}  // namespace

class MemoryStore::Write final : public MemoryWrite {
 public:
  Write(MemoryStore& store, std::string key, std::shared_ptr<const Head> head, std::optional<std::uint64_t> length,
        std::uint64_t largest)
      : store_{store},
        key_{std::move(key)},
        head_{std::move(head)},
        body_{std::make_shared<MemoryBody>(store.used_, length)},
        largest_{body_->lies_in_pages() ? length.value_or(0) : largest} {}

  /// Makes sure that the body may grow to `size` bytes in `chunk_count` chunks.
  bool provide_for(std::uint64_t size, std::uint64_t chunk_count) {
    if (size > largest_) return false;
    const std::uint64_t needed =
        body_->lies_in_pages() ? MemoryBody::footprint_of(size) : size + chunk_count * chunk_overhead;
    return needed <= body_->reservation().bytes() ||
           store_.reserve(body_->reservation(), needed - body_->reservation().bytes());
  }

  Chunk keep(const Chunk& chunk) override {
    failed_ = failed_ || !provide_for(body_->size() + chunk->size(), ++chunk_count_);
    return failed_ ? chunk : body_->append(chunk);
  }

  bool has_failed() const override { return failed_; }
  std::shared_ptr<const Body> body() const override { return body_; }

  void change_key(const std::string& key) override { key_ = key; }

  void commit() override {
    if (!failed_) store_.put(key_, {head_, body_});
  }

 private:
  MemoryStore& store_;
  std::string key_;
  std::shared_ptr<const Head> head_;
  std::shared_ptr<MemoryBody> body_;
  std::uint64_t largest_;
  std::uint64_t chunk_count_ = 0;
  bool failed_ = false;
};

MemoryStore::MemoryStore(std::uint64_t capacity) : capacity_{capacity}, ghosts_{capacity / 8192 + 16} {}

std::span<const MemoryStore::Place> MemoryStore::Shard::entries_with(std::size_t hash) const {
  const auto found = index.find(hash);
  if (found == index.end()) return {};
  return {found->second.data(), found->second.size()};
}

Found MemoryStore::look_up(const std::string& key, const http::Fields* request, bool is_use) {
  const std::size_t hash = Index::hash_of(key);
  Shard& shard = shard_of(hash);
  const std::scoped_lock lock{shard.mutex};
  Entry* latest = nullptr;
  bool has_variants = false;
  for (const Place place : shard.entries_with(hash)) {
    Entry& entry = *place;
    if (entry.key != key) continue;
    has_variants = true;
    if (latest != nullptr && entry.serial < latest->serial) continue;
    const policy::Variant& variant = entry.object.head->variant;
    if (request != nullptr ? variant.suits(*request) : variant.is_anonymous()) latest = &entry;
  }
  if (latest == nullptr) return {.has_other_variants = has_variants};
  if (is_use && latest->uses < max_uses) ++latest->uses;
  return {.object = latest->object};
}

std::unique_ptr<MemoryWrite> MemoryStore::begin(const std::string& key, std::shared_ptr<const Head> head,
                                                std::optional<std::uint64_t> length, std::uint64_t largest) {
  if (length > largest) return nullptr;
  auto store_write = std::make_unique<Write>(*this, key, std::move(head), length, largest);
  if (!store_write->provide_for(length.value_or(0), 1)) return nullptr;
  return store_write;
}

void MemoryStore::put(const std::string& key, Object object) {
  assert(can_hold(object));
  const auto& body = static_cast<const MemoryBody&>(*object.body);
  const std::scoped_lock lock{queues_mutex_};
  if (!is_secondary_key(key)) remove_slices_of(key);

  const std::size_t hash = Index::hash_of(key);
  bool is_known = ghosts_.erase(hash);
  for (const Place entry : variants_of(key)) {
    // A 304 can give a body another Vary, and its old head must not go on answering.
    if (entry->object.head->variant.key() != object.head->variant.key() && entry->object.body != object.body) continue;
    is_known = true;
    remove(entry);
  }
  if (const auto variants = variants_of(key); variants.size() == max_variants) {
    remove(*std::ranges::min_element(variants, {}, [](Place entry) { return entry->serial; }));
  }

  const std::uint64_t own_weight = weight_without_body(key, *object.head);
  if (!make_room(own_weight)) return;
  Queue& queue = is_known ? main_ : small_;
  const auto entry = queue.entries.emplace(queue.entries.end(), key, std::move(object), used_);
  entry->reservation.add(own_weight);
  entry->weight = own_weight + body.reservation().bytes();
  entry->serial = ++last_serial_;
  entry->queue = &queue;
  queue.weight += entry->weight;
  if (is_secondary_key(key)) secondary_.emplace(entry->key, entry);

  Shard& shard = shard_of(hash);
  const std::scoped_lock shard_lock{shard.mutex};
  shard.index[hash].push_back(entry);
  note(key, true);
}

bool MemoryStore::erase(const std::string& key) {
  const std::scoped_lock lock{queues_mutex_};
  const auto variants = variants_of(key);
  for (const Place entry : variants) remove(entry);
  return remove_slices_of(key) || !variants.empty();
}

bool MemoryStore::remove_slices_of(const std::string& url) {
  const std::size_t count = secondary_.size();
  for (auto slice = secondary_.lower_bound(url); slice != secondary_.end() && url_in(slice->first) == url;) {
    remove((slice++)->second);
  }
  return secondary_.size() < count;
}

std::vector<std::uint64_t> MemoryStore::slices_of(const std::string& url) const {
  std::vector<std::uint64_t> hashes;
  const std::scoped_lock lock{queues_mutex_};
  for (auto slice = secondary_.lower_bound(url); slice != secondary_.end() && url_in(slice->first) == url; ++slice) {
    hashes.push_back(Index::hash_of(slice->first));
  }
  return hashes;
}

std::optional<std::string> MemoryStore::url_with(std::uint64_t hash, std::string_view start) {
  const std::scoped_lock lock{queues_mutex_};
  if (const auto whole = shard_of(hash).entries_with(hash); !whole.empty()) return whole.front()->key;
  for (auto slice = secondary_.lower_bound(start); slice != secondary_.end() && slice->first.starts_with(start);
       ++slice) {
    if (Index::hash_of(url_in(slice->first)) == hash) return std::string{url_in(slice->first)};
  }
  return std::nullopt;
}

bool MemoryStore::has_any(const std::string& key, const std::function<bool(std::string_view, const Object&)>& test) {
  const std::scoped_lock lock{queues_mutex_};
  for (auto slice = secondary_.lower_bound(key); slice != secondary_.end() && url_in(slice->first) == key; ++slice) {
    if (test(slice->first, slice->second->object)) return true;
  }
  return std::ranges::any_of(variants_of(key), [&](Place entry) { return test(key, entry->object); });
}

Listing MemoryStore::list(std::int64_t from) {
  const std::size_t number = from == Listing::first ? 0 : from;
  Listing listing;
  if (number + 1 < shards_.size()) listing.next = number + 1;
  const std::scoped_lock lock{shards_.at(number).mutex};
  for (const auto& [hash, entries] : shards_[number].index) {
    for (const Place entry : entries) {
      if (!is_secondary_key(entry->key)) listing.url_hashes.push_back(hash);
    }
  }
  return listing;
}

std::vector<CataloguePage::Item> MemoryStore::items_in(std::size_t shard) {
  std::vector<CataloguePage::Item> items;
  const std::scoped_lock lock{shards_.at(shard).mutex};
  for (const auto& [hash, entries] : shards_[shard].index) {
    for (const Place entry : entries) {
      items.push_back({entry->key, entry->object.head->head.status, entry->object.body->size(),
                       entry->object.head->freshness, entry->object.head->provenance.url});
    }
  }
  return items;
}

void MemoryStore::note(std::string_view key, bool is_held) {
  if (journal_.is_on() && !is_secondary_key(key)) journal_.note({Index::hash_of(key), is_held});
}

std::size_t MemoryStore::object_count() const {
  const std::scoped_lock lock{queues_mutex_};
  return small_.entries.size() + main_.entries.size();
}

std::vector<MemoryStore::Place> MemoryStore::variants_of(const std::string& key) {
  std::vector<Place> variants;
  const std::size_t hash = Index::hash_of(key);
  std::ranges::copy_if(shard_of(hash).entries_with(hash), back_inserter(variants),
                       [&](Place entry) { return entry->key == key; });
  return variants;
}

bool MemoryStore::reserve(Reservation& reservation, std::uint64_t bytes) {
  const std::scoped_lock lock{queues_mutex_};
  if (!make_room(bytes)) return false;
  reservation.add(bytes);
  return true;
}

bool MemoryStore::reserve_for_reader(Reservation& reservation, std::uint64_t bytes) {
  const std::scoped_lock lock{queues_mutex_};
  const std::uint64_t kept_free = std::min(capacity_ / 8, most_kept_for_small_buffers);
  const bool has_room = make_room(bytes + chunk_overhead + kept_free) || used() + bytes <= least_for_readers;
  if (has_room) reservation.add(bytes + chunk_overhead);
  return has_room;
}

void MemoryStore::reserve_over_budget(Reservation& reservation, std::uint64_t bytes) {
  const std::scoped_lock lock{queues_mutex_};
  make_room(bytes + chunk_overhead);
  reservation.add(bytes + chunk_overhead);
}

bool MemoryStore::has_room_for_buffers() const {
  return *in_buffers_ < std::max(capacity_ / 4, least_for_buffers);
}

std::shared_ptr<const void> MemoryStore::charge_buffer(std::shared_ptr<const void> buffer, std::uint64_t bytes) {
  const auto charged = std::make_shared<std::tuple<std::shared_ptr<const void>, Reservation, Reservation>>(
      std::move(buffer), in_buffers_, used_);
  auto& [owner, among_buffers, in_all] = *charged;
  // What goes beyond their share must not push out what is stored.
  if (has_room_for_buffers() && capacity_ / 2 >= least_for_buffers) reserve_over_budget(in_all, bytes);
  among_buffers.add(bytes + chunk_overhead);
  return charged;
}

bool MemoryStore::make_room(std::uint64_t bytes) {
  while (used() + bytes > capacity_) {
    // If writes and readers hold too much, emptying the queues would be in vain.
    if (used() + bytes > capacity_ + small_.weight + main_.weight) return false;
    evict_one();
  }
  return true;
}

void MemoryStore::evict_one() {
  while (!small_.entries.empty() || !main_.entries.empty()) {
    const bool from_small = small_.weight > capacity_ / 10 || main_.entries.empty();
    const auto oldest = (from_small ? small_ : main_).entries.begin();
    if (oldest->uses == 0) {
      if (from_small) ghosts_[Index::hash_of(oldest->key)] = true;
      remove(oldest);
      return;
    }
    --oldest->uses;
    move_to_main(oldest);
  }
}

void MemoryStore::move_to_main(Place entry) {
  entry->queue->weight -= entry->weight;
  main_.entries.splice(main_.entries.end(), entry->queue->entries, entry);
  entry->queue = &main_;
  main_.weight += entry->weight;
}

void MemoryStore::remove_from_index(Place entry) {
  const std::size_t hash = Index::hash_of(entry->key);
  Shard& shard = shard_of(hash);
  const std::scoped_lock lock{shard.mutex};
  auto& entries = shard.index.at(hash);
  entries.erase(std::find(entries.begin(), entries.end(), entry));
  if (std::ranges::count(shard.entries_with(hash), entry->key, &Entry::key) == 0) note(entry->key, false);
  if (entries.empty()) shard.index.erase(hash);
}

void MemoryStore::remove(Place entry) {
  if (is_secondary_key(entry->key)) {
    const auto [first, last] = secondary_.equal_range(entry->key);
    secondary_.erase(std::find_if(first, last, [&](const auto& slice) { return slice.second == entry; }));
  }
  remove_from_index(entry);
  entry->queue->weight -= entry->weight;
  entry->queue->entries.erase(entry);
}

}  // namespace translucent::cache
