// Responses in memory, within a budget that also covers those still arriving and those evicted but still being read.
//
// Eviction is S3-FIFO ("FIFO queues are all you need for cache eviction"). A new object waits in a small queue and
// leaves from there unless it is used again, so one large scan cannot flush what is popular. A hit only raises a
// counter under its shard's lock. Changes take `queues_mutex_` first, and then the shard's lock.
#pragma once

#include <boost/container/small_vector.hpp>
#include <boost/unordered/unordered_flat_map.hpp>

#include <array>
#include <list>
#include <map>
#include <mutex>
#include <span>

#include "cache/body/memory_body.h"
#include "cache/store/catalogue.h"
#include "cache/store/journal.h"
#include "cache/store/object.h"
#include "common/lru_map.h"

namespace translucent::cache {

class MemoryWrite : public StoreWrite {
 public:
  /// Appends, and returns the same bytes in a chunk that the budget pays for. If the write fails, that is `chunk`
  /// itself.
  virtual Chunk keep(const Chunk& chunk) = 0;
  void append(const Chunk& chunk) final { keep(chunk); }
};

class MemoryStore {
 public:
  static constexpr std::int64_t shard_count = 64;

  explicit MemoryStore(std::uint64_t capacity);

  Found find(const std::string& key, const http::Fields& request) { return look_up(key, &request, true); }
  Found peek(const std::string& key, const http::Fields& request) { return look_up(key, &request, false); }
  Found peek_any(const std::string& key) { return look_up(key, nullptr, false); }
  /// The hashes of the keys of the URL's slices.
  std::vector<std::uint64_t> slices_of(const std::string& url) const;
  /// The URL that begins with `start` and has that hash, if anything of it is held.
  std::optional<std::string> url_with(std::uint64_t hash, std::string_view start);
  /// Whether `test` holds for anything under `key` or, if that is a whole response's, among its slices.
  bool has_any(const std::string& key, const std::function<bool(std::string_view key, const Object&)>& test);

  /// For bytes that are read from disk, which count against the budget too.
  const Reservation::Account& account() const { return used_; }
  /// Adds to `reservation`, if that leaves room for the small buffers of many more readers.
  bool reserve_for_reader(Reservation& reservation, std::uint64_t bytes);
  /// For such a small buffer, without which a client would get nothing. It may exceed the budget.
  void reserve_over_budget(Reservation& reservation, std::uint64_t bytes);
  /// For net/buffer_budget.h. The result keeps `buffer` alive, and counts it.
  std::shared_ptr<const void> charge_buffer(std::shared_ptr<const void> buffer, std::uint64_t bytes);
  bool has_room_for_buffers() const;

  /// The write fails beyond `largest` bytes. Null if `length` is beyond that already, or there is no room.
  std::unique_ptr<MemoryWrite> begin(const std::string& key, std::shared_ptr<const Head> head,
                                     std::optional<std::uint64_t> length, std::uint64_t largest);

  /// Whether the object's body is in memory, as `put` needs.
  static bool can_hold(const Object& object) { return object.body && object.body->is_in_memory(); }
  void put(const std::string& key, Object object);

  /// Removes every variant under `key` and, if that is a whole response's, its slices. False if there was nothing.
  bool erase(const std::string& key);

  Journal& journal() { return journal_; }
  Listing list(std::int64_t from);
  std::vector<CataloguePage::Item> items_in(std::size_t shard);

  std::uint64_t capacity() const { return capacity_; }
  std::uint64_t used() const { return *used_; }
  std::size_t object_count() const;

 private:
  class Write;
  struct Queue;

  struct Entry {
    Entry(std::string entry_key, Object entry_object, Reservation::Account account)
        : key{std::move(entry_key)}, object{std::move(entry_object)}, reservation{std::move(account)} {}

    std::string key;
    Object object;
    Reservation reservation;   ///< For all but the body.
    std::uint64_t weight = 0;  ///< With the body.
    std::uint64_t serial = 0;
    std::atomic<std::uint8_t> uses = 0;
    Queue* queue = nullptr;
  };
  using Place = std::list<Entry>::iterator;

  struct Queue {
    std::list<Entry> entries;  ///< Oldest first.
    std::uint64_t weight = 0;
  };

  struct Shard {
    std::mutex mutex;
    /// By the hash of their key, so that a look-up that finds nothing touches no entry.
    boost::unordered_flat_map<std::size_t, boost::container::small_vector<Place, 1>> index;

    std::span<const Place> entries_with(std::size_t hash) const;
  };

  Shard& shard_of(std::size_t hash) { return shards_[hash % shards_.size()]; }
  Found look_up(const std::string& key, const http::Fields* request, bool is_use);
  std::vector<Place> variants_of(const std::string& key);
  bool remove_slices_of(const std::string& url);
  bool reserve(Reservation& reservation, std::uint64_t bytes);
  bool make_room(std::uint64_t bytes);
  void evict_one();
  void move_to_main(Place entry);
  void remove_from_index(Place entry);
  void remove(Place entry);
  void note(std::string_view key, bool is_held);

  const std::uint64_t capacity_;
  Journal journal_;
  Reservation::Account used_ = std::make_shared<std::atomic<std::uint64_t>>(0);
  Reservation::Account in_buffers_ = std::make_shared<std::atomic<std::uint64_t>>(0);
  std::array<Shard, shard_count> shards_;

  mutable std::mutex queues_mutex_;
  Queue small_;
  Queue main_;
  /// The entries with secondary keys (key.h), in order, so that those of one URL lie together.
  std::multimap<std::string_view, Place> secondary_;
  /// Hashes of keys that lately left the small queue.
  LruMap<std::size_t, bool, boost::unordered_flat_map> ghosts_;
  std::uint64_t last_serial_ = 0;
};

}  // namespace translucent::cache
