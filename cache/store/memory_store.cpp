#include "cache/store/memory_store.h"

#include <algorithm>
#include <cassert>

#include "common/text.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

constexpr std::uint8_t max_uses = 3;
constexpr std::uint64_t no_position = UINT64_MAX;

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
  Write(MemoryStore& store, Replacement response, std::optional<std::uint64_t> length, std::uint64_t largest)
      : store_{store},
        response_{std::move(response)},
        body_{std::make_shared<MemoryBody>(store.used_, length)},
        largest_{body_->lies_in_pages() ? length.value_or(0) : largest},
        arriving_{body_->count_also_in(store.arriving_)},
        announced_{store.announced_} {
    announced_.add(length.value_or(0));
  }

  /// Makes sure that the body may grow to `size` bytes in `chunk_count` chunks.
  bool provide_for(std::uint64_t size, std::uint64_t chunk_count) {
    if (size > largest_) return false;
    const std::uint64_t needed =
        body_->lies_in_pages() ? body_->footprint_at(size) : size + chunk_count * chunk_overhead;
    if (needed <= arriving_.bytes()) return true;
    const std::uint64_t more = needed - arriving_.bytes();
    const bool spares_main = is_crowded(*store_.arriving_ - arriving_.bytes(), store_.capacity_) &&
                             !store_.is_known(hashes_of(response_.key));
    // The first buffers may take any room, so a crowd leaves theirs free.
    const std::uint64_t for_buffers =
        store_.capacity_ / 16 - std::min(store_.capacity_ / 16, store_.in_buffers_->load());
    const bool has_room = !spares_main || store_.make_room(more + for_buffers, Victims::never_reused);
    if (has_room && store_.reserve(body_->reservation(), more, spares_main ? Victims::never_reused : Victims::any)) {
      arriving_.add(more);
      return true;
    }
    const auto [url_hash, key_hash] = hashes_of(response_.key);
    if (spares_main) store_.shards_.of(url_hash)->ghosts[key_hash] = true;
    return false;
  }

  Chunk keep(const Chunk& chunk) override {
    response_.size += chunk->size();
    failed_ = failed_ || !provide_for(body_->size() + chunk->size(), ++chunk_count_);
    if (failed_) announced_.release();
    return failed_ ? chunk : body_->append(chunk);
  }

  bool has_failed() const override { return failed_; }
  std::shared_ptr<const Body> body() const override { return body_; }

  void change_key(const std::string& key) override { response_.key = key; }

  void commit() override {
    arriving_.release();
    announced_.release();
    failed_ ? store_.remove_outdated_by(response_, false) : store_.put(response_.key, {response_.head, body_});
  }

 private:
  MemoryStore& store_;
  Replacement response_;
  std::shared_ptr<MemoryBody> body_;
  std::uint64_t largest_;
  /// It is the body's, since that takes its room after a failure too, for as long as it is read.
  Reservation& arriving_;
  Reservation announced_;
  std::uint64_t chunk_count_ = 0;
  bool failed_ = false;
};

std::span<const MemoryStore::Place> MemoryStore::Shard::entries_with(std::uint64_t key_hash) const {
  const auto found = index.find(key_hash);
  if (found == index.end()) return {};
  return {found->second.data(), found->second.size()};
}

std::vector<MemoryStore::Place> MemoryStore::Shard::entries_under(KeyHashes key) const {
  const auto variants = entries_with(key.key_hash);
  std::vector<Place> entries{variants.begin(), variants.end()};
  if (key.key_hash != key.url_hash) return entries;
  for (auto item = secondary.lower_bound({key.url_hash, 0}); item != secondary.end(); ++item) {
    if (item->second->url_hash != key.url_hash) break;
    entries.push_back(item->second);
  }
  return entries;
}

MemoryStore::MemoryStore(std::uint64_t capacity) : capacity_{capacity} {
  shards_.for_each([&](Shard& shard) { shard.ghosts = decltype(shard.ghosts){capacity / 8192 / Shards::count + 2}; });
  for (QueueSummary& summary : summaries_) std::fill(summary.oldest.begin(), summary.oldest.end(), no_position);
}

Found MemoryStore::look_up(const std::string& key, const http::Fields* request, bool is_use) {
  const auto [url_hash, key_hash] = hashes_of(key);
  const auto shard = shards_.of(url_hash);
  Entry* latest = nullptr;
  bool has_variants = false;
  for (const Place place : shard->entries_with(key_hash)) {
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

void MemoryStore::find(const std::string& key, const http::Fields& request, LookUpDepth need, Answer<Found> done) {
  done(look_up(key, need == LookUpDepth::any_head ? nullptr : &request, need == LookUpDepth::body));
}

void MemoryStore::keys_of(const std::string& url, Answer<std::vector<std::uint64_t>> done) {
  std::vector<std::uint64_t> hashes;
  {
    const auto shard = shards_.of(hash_of(url));
    for (const Place entry : shard->entries_under(hashes_of(url))) hashes.push_back(entry->key_hash);
  }
  done(std::move(hashes));
}

std::optional<std::string> MemoryStore::url_with(std::uint64_t hash) const {
  const auto shard = shards_.of(hash);
  const std::vector<Place> entries = shard->entries_under({hash, hash});
  return entries.empty() ? std::nullopt : std::optional{std::string{url_in(entries.front()->key)}};
}

bool MemoryStore::is_known(KeyHashes key) const {
  const auto shard = shards_.of(key.url_hash);
  return shard->ghosts.find(key.key_hash) != nullptr || !shard->entries_with(key.key_hash).empty();
}

void MemoryStore::list_objects(std::int64_t page, Answer<CataloguePage> done) {
  CataloguePage found;
  if (std::cmp_less(page + 1, Shards::count)) found.next = page + 1;
  if (std::cmp_less(page, Shards::count)) {
    const auto shard = shards_.of(page);
    for (const Entries& queue : shard->queues) {
      for (const Entry& entry : queue) {
        const Head& head = *entry.object.head;
        // With no query, as in the other tiers, so that an object has one name in all.
        found.items.push_back({entry.key, head.head.status, entry.object.body->size(), head.freshness,
                               std::string{cut(head.provenance.url, '?').first}});
      }
    }
  }
  done(std::move(found));
}

Listing MemoryStore::list(std::int64_t from) const {
  const std::size_t number = from == Listing::first ? 0 : from;
  Listing listing;
  if (number + 1 < Shards::count) listing.next = number + 1;
  const auto shard = shards_.of(number);
  for (const auto& [hash, entries] : shard->index) {
    if (entries.front()->url_hash == hash) listing.url_hashes.push_back(hash);
  }
  return listing;
}

std::unique_ptr<StoreWrite> MemoryStore::begin(const std::string& key, std::shared_ptr<const Head> head,
                                               std::optional<std::uint64_t> length, Waker /*waker*/) {
  return begin_up_to(capacity_ / 2, key, std::move(head), length);
}

std::unique_ptr<MemoryWrite> MemoryStore::begin_up_to(std::uint64_t largest, const std::string& key,
                                                      std::shared_ptr<const Head> head,
                                                      std::optional<std::uint64_t> length) {
  // Bodies that could not all fit would only make each other fail half way.
  if (length > largest || *announced_ + length.value_or(0) > capacity_) return nullptr;
  auto store_write = std::make_unique<Write>(*this, Replacement{key, std::move(head)}, length, largest);
  if (!store_write->provide_for(0, 1)) return nullptr;
  return store_write;
}

void MemoryStore::update(const std::string& key, const Object& object) {
  if (can_hold(object)) put(key, object);
}

void MemoryStore::put(const std::string& key, Object object) {
  assert(can_hold(object));
  Entries removed;
  Entries made;
  const auto added = made.emplace(made.end(), key, std::move(object), used_);
  const auto& [head, body] = added->object;
  const bool has_room = reserve(added->reservation, weight_without_body(key, *head));
  added->weight = added->reservation.bytes() + static_cast<const MemoryBody&>(*body).reservation().bytes();

  const auto shard = shards_.of(added->url_hash);
  bool was_known = shard->ghosts.erase(added->key_hash);
  for (const Place entry : shard->entries_under(*added)) {
    const bool has_same_key = entry->key_hash == added->key_hash;
    // A 304 can give a body another Vary, and its old head must not go on answering.
    if (has_same_key && entry->object.head->variant.key() != head->variant.key() && entry->object.body != body)
      continue;
    was_known = was_known || has_same_key;
    remove(*shard, entry, removed);
  }
  if (const auto variants = shard->entries_with(added->key_hash); variants.size() == max_variants) {
    remove(*shard, *std::ranges::min_element(variants, {}, [](Place entry) { return entry->serial; }), removed);
  }
  if (!has_room) return;

  enqueue(*shard, made, added, was_known ? Queue::main : Queue::small);
  added->serial = added->position;
  shard->index[added->key_hash].push_back(added);
  if (added->key_hash != added->url_hash) shard->secondary.emplace(std::pair{added->url_hash, added->serial}, added);
  ++object_count_;
  note(*added, true);
}

bool MemoryStore::erase(KeyHashes key) {
  Entries removed;
  const auto shard = shards_.of(key.url_hash);
  for (const Place entry : shard->entries_under(key)) remove(*shard, entry, removed);
  return !removed.empty();
}

bool MemoryStore::has_any_outdated_by(const Replacement& response) const {
  const KeyHashes key = hashes_of(response.key);
  const auto shard = shards_.of(key.url_hash);
  return std::ranges::any_of(shard->entries_under(key), [&](Place entry) {
    return response.outdates(entry->key, *entry->object.head, entry->object.body->size());
  });
}

void MemoryStore::remove_outdated_by(const Replacement& response, bool /*is_certain*/) {
  if (has_any_outdated_by(response)) erase(hashes_of(response.key));
}

bool MemoryStore::reserve(Reservation& reservation, std::uint64_t bytes, Victims victims) {
  // Another thread may take the room first.
  while (!reservation.add_within(capacity_, bytes)) {
    if (!make_room(bytes, victims)) return false;
  }
  return true;
}

bool MemoryStore::reserve_for_reader(Reservation& reservation, std::uint64_t bytes) {
  const std::uint64_t kept_free = std::min(capacity_ / 8, most_kept_for_small_buffers);
  const bool has_room = make_room(bytes + chunk_overhead + kept_free) || used() + bytes <= least_for_readers;
  if (has_room) reservation.add(bytes + chunk_overhead);
  return has_room;
}

void MemoryStore::reserve_over_budget(Reservation& reservation, std::uint64_t bytes) {
  if (!reserve(reservation, bytes + chunk_overhead)) reservation.add(bytes + chunk_overhead);
}

bool MemoryStore::are_buffers_crowded() const {
  return *in_buffers_ > least_for_buffers / 2 && is_crowded(*in_buffers_, capacity_);
}

bool MemoryStore::has_room_for_buffers() const {
  return *in_buffers_ < std::max(capacity_ / 4, least_for_buffers) && !(was_buffer_refused_ && are_buffers_crowded());
}

std::shared_ptr<const void> MemoryStore::charge_buffer(std::shared_ptr<const void> buffer, std::uint64_t bytes) {
  const auto charged = std::make_shared<std::tuple<std::shared_ptr<const void>, Reservation, Reservation>>(
      std::move(buffer), in_buffers_, used_);
  auto& [owner, among_buffers, in_all] = *charged;
  // What goes beyond their share must not push out what is stored, nor a crowd of them what is popular.
  if (*in_buffers_ < std::max(capacity_ / 4, least_for_buffers) && capacity_ / 2 >= least_for_buffers) {
    if (are_buffers_crowded()) {
      was_buffer_refused_ = !reserve(in_all, bytes + chunk_overhead, Victims::never_reused);
    } else {
      reserve_over_budget(in_all, bytes);
    }
  }
  among_buffers.add(bytes + chunk_overhead);
  return charged;
}

bool MemoryStore::make_room(std::uint64_t bytes, Victims victims) {
  while (used() + bytes > capacity_) {
    // If writes and readers hold too much, emptying the queues would be in vain.
    const std::uint64_t evictable =
        summary_of(Queue::small).weight + (victims == Victims::any ? summary_of(Queue::main).weight.load() : 0);
    if (used() + bytes > capacity_ + evictable || !evict_one(victims)) return false;
  }
  return true;
}

bool MemoryStore::evict_one(Victims victims) {
  for (Entries removed; removed.empty();) {
    const Queue queue =
        queue_to_evict_from({summary_of(Queue::small).weight, summary_of(Queue::main).weight, *arriving_}, victims);
    const auto& positions = summary_of(queue).oldest;
    const auto* const first = std::ranges::min_element(positions);
    if (*first == no_position && summary_of(queue).weight == 0) return false;

    const auto shard = shards_.of(first - positions.begin());
    Entries& entries = shard->queues.at(static_cast<std::size_t>(queue));
    if (entries.empty()) continue;
    const auto oldest = entries.begin();
    if (oldest->uses == 0) {
      if (queue == Queue::small) shard->ghosts[oldest->key_hash] = true;
      remove(*shard, oldest, removed);
    } else {
      --oldest->uses;
      Entries moving;
      dequeue(*shard, oldest, moving);
      enqueue(*shard, moving, oldest, Queue::main);
    }
  }
  return true;
}

void MemoryStore::enqueue(Shard& shard, Entries& from, Place entry, Queue queue) {
  Entries& entries = shard.queues.at(static_cast<std::size_t>(queue));
  entries.splice(entries.end(), from, entry);
  entry->queue = queue;
  entry->position = ++last_number_;
  if (entries.size() == 1) summary_of(queue).oldest[entry->url_hash % Shards::count] = entry->position;
  summary_of(queue).weight += entry->weight;
}

void MemoryStore::dequeue(Shard& shard, Place entry, Entries& into) {
  Entries& entries = shard.queues.at(static_cast<std::size_t>(entry->queue));
  into.splice(into.end(), entries, entry);
  QueueSummary& summary = summary_of(entry->queue);
  summary.weight -= entry->weight;
  summary.oldest[entry->url_hash % Shards::count] = entries.empty() ? no_position : entries.front().position;
}

void MemoryStore::remove(Shard& shard, Place entry, Entries& removed) {
  shard.secondary.erase({entry->url_hash, entry->serial});
  auto& variants = shard.index.at(entry->key_hash);
  variants.erase(std::find(variants.begin(), variants.end(), entry));
  if (variants.empty()) {
    shard.index.erase(entry->key_hash);
    note(*entry, false);
  }
  dequeue(shard, entry, removed);
  --object_count_;
}

void MemoryStore::note(const Entry& entry, bool is_held) {
  if (journal_.is_on() && entry.key_hash == entry.url_hash) journal_.note({entry.url_hash, is_held});
}

}  // namespace translucent::cache
