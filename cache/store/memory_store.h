// Responses in memory, within a budget that also covers those still arriving and those evicted but still being read.
//
// The entries lie in shards by their URL, and no operation holds two shards' locks. A hit only raises a counter. Each
// shard has its part of the two queues (eviction.h), and shows with no lock how old its oldest entries are. So
// eviction goes in one order for all shards.
#pragma once

#include <boost/container/small_vector.hpp>
#include <boost/unordered/unordered_flat_map.hpp>

#include <list>
#include <map>
#include <span>

#include "cache/body/memory_body.h"
#include "cache/store/eviction.h"
#include "cache/store/journal.h"
#include "cache/store/tier.h"
#include "cache/sync/sharded.h"
#include "common/lru_map.h"

namespace translucent::cache {

class MemoryWrite : public StoreWrite {
 public:
  /// Appends, and returns the same bytes in a chunk that the budget pays for. If the write fails, that is `chunk`
  /// itself.
  virtual Chunk keep(const Chunk& chunk) = 0;
  void append(const Chunk& chunk) final { keep(chunk); }
};

class MemoryStore final : public Tier {
 public:
  explicit MemoryStore(std::uint64_t capacity);

  TierKind kind() const override { return TierKind::memory; }
  Duration patience(std::string_view /*key*/) const override { return Duration::max(); }
  void find(const std::string& key, const http::Fields& request, LookUpDepth need, Answer<Found> done) override;
  void keys_of(const std::string& url, Answer<std::vector<std::uint64_t>> done) override;
  void list_objects(std::int64_t page, Answer<CataloguePage> done) override;
  std::optional<std::uint64_t> url_hash_in(std::string_view /*listed_url*/) const override { return std::nullopt; }
  std::unique_ptr<StoreWrite> begin(const std::string& key, std::shared_ptr<const Head> head,
                                    std::optional<std::uint64_t> length, Waker waker) override;
  void update(const std::string& key, const Object& object) override;
  void remove_outdated_by(const Replacement& response, bool is_certain) override;
  void forget(const std::string& key) override { erase(hashes_of(key)); }
  void erase(std::uint64_t url_hash, Answer<Erased> done) override { done(erase({url_hash, url_hash})); }

  // Memory answers at once, so a hit needs no callback.
  Found find(const std::string& key, const http::Fields& request) { return look_up(key, &request, true); }
  Found peek(const std::string& key, const http::Fields& request) { return look_up(key, &request, false); }
  Found peek_any(const std::string& key) { return look_up(key, nullptr, false); }
  /// The URL with that hash, if anything of it is held.
  std::optional<std::string> url_with(std::uint64_t hash) const;
  bool has_any_outdated_by(const Replacement& response) const;

  /// The write fails beyond `largest` bytes. Null if `length` is beyond that already, or there is no room.
  std::unique_ptr<MemoryWrite> begin_up_to(std::uint64_t largest, const std::string& key,
                                           std::shared_ptr<const Head> head, std::optional<std::uint64_t> length);
  /// Whether the object's body is in memory, as `put` needs.
  static bool can_hold(const Object& object) { return object.body && object.body->is_in_memory(); }
  void put(const std::string& key, Object object);
  /// Removes every variant under `key` and, if that is a whole response's, its slices. False if there was nothing.
  bool erase(KeyHashes key);

  /// For bytes that are read from another tier, which count against the budget too.
  const Reservation::Account& account() const { return used_; }
  /// Adds to `reservation`, if that leaves room for the small buffers of many more readers.
  bool reserve_for_reader(Reservation& reservation, std::uint64_t bytes);
  /// For such a small buffer, without which a client would get nothing. It may exceed the budget.
  void reserve_over_budget(Reservation& reservation, std::uint64_t bytes);
  /// For net/buffer_budget.h. The result keeps `buffer` alive, and counts it.
  std::shared_ptr<const void> charge_buffer(std::shared_ptr<const void> buffer, std::uint64_t bytes);
  bool has_room_for_buffers() const;

  Journal& journal() { return journal_; }
  Listing list(std::int64_t from) const;

  std::uint64_t capacity() const { return capacity_; }
  std::uint64_t used() const { return *used_; }
  std::size_t object_count() const { return object_count_; }

 private:
  class Write;

  struct Entry : KeyHashes {
    Entry(std::string entry_key, Object entry_object, Reservation::Account account)
        : KeyHashes{hashes_of(entry_key)},
          key{std::move(entry_key)},
          object{std::move(entry_object)},
          reservation{std::move(account)} {}

    std::string key;
    Object object;
    Reservation reservation;   ///< For all but the body.
    std::uint64_t weight = 0;  ///< With the body.
    std::uint64_t serial = 0;
    std::uint64_t position = 0;  ///< In its queue.
    std::uint8_t uses = 0;
    Queue queue = Queue::small;
  };
  using Entries = std::list<Entry>;
  using Place = Entries::iterator;

  struct Shard {
    /// By the hash of their key, so that a look-up that finds nothing touches no entry.
    boost::unordered_flat_map<std::size_t, boost::container::small_vector<Place, 1>> index;
    std::array<Entries, 2> queues;  ///< Oldest first.
    /// The entries with secondary keys (key.h), by their URL's hash and their serial.
    std::map<std::pair<std::uint64_t, std::uint64_t>, Place> secondary;
    LruMap<std::size_t, bool, boost::unordered_flat_map> ghosts;

    std::span<const Place> entries_with(std::uint64_t key_hash) const;
    /// Under a whole response's key lie its secondary keys too.
    std::vector<Place> entries_under(KeyHashes key) const;
  };
  using Shards = Sharded<Shard>;

  /// What all shards together have in a queue.
  struct QueueSummary {
    std::atomic<std::uint64_t> weight = 0;
    /// By shard: the position of its first entry. With none it is the highest number.
    std::array<std::atomic<std::uint64_t>, Shards::count> oldest;
  };

  Found look_up(const std::string& key, const http::Fields* request, bool is_use);
  /// Whether the key is a ghost, or has an entry.
  bool is_known(KeyHashes key) const;
  bool reserve(Reservation& reservation, std::uint64_t bytes, Victims victims = Victims::any);
  bool make_room(std::uint64_t bytes, Victims victims = Victims::any);
  bool are_buffers_crowded() const;
  bool evict_one(Victims victims);
  QueueSummary& summary_of(Queue queue) { return summaries_.at(static_cast<std::size_t>(queue)); }

  // These need the shard's lock. What is removed goes into a list, since freeing a large body takes too long for that.
  void enqueue(Shard& shard, Entries& from, Place entry, Queue queue);
  void dequeue(Shard& shard, Place entry, Entries& into);
  void remove(Shard& shard, Place entry, Entries& removed);
  void note(const Entry& entry, bool is_held);

  const std::uint64_t capacity_;
  Journal journal_;
  Reservation::Account used_ = Reservation::new_account();
  Reservation::Account in_buffers_ = Reservation::new_account();
  /// What bodies that are being written have taken so far, and what they have announced.
  Reservation::Account arriving_ = Reservation::new_account();
  Reservation::Account announced_ = Reservation::new_account();
  std::atomic<bool> was_buffer_refused_ = false;
  Shards shards_;
  std::array<QueueSummary, 2> summaries_;
  std::atomic<std::uint64_t> last_number_ = 0;  ///< Of serials and positions.
  std::atomic<std::size_t> object_count_ = 0;
};

}  // namespace translucent::cache
