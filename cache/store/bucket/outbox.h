// The changes that wait for the bucket, in order for each URL.
//
// One that fails is tried again after a pause that grows, and none is tried while the bucket is down. An upload that
// fails too often, waits too long or finds no room lets go of its body, and only removes what it outdates.
#pragma once

#include <list>
#include <unordered_map>

#include "cache/store/bucket/change.h"
#include "cache/store/hash_filter.h"
#include "cache/sync/job_queue.h"

namespace translucent::cache::bucket {

/// Safe on any thread.
class Outbox {
 public:
  Outbox(Connection& connection, Metrics& metrics);
  /// Calls off what is under way.
  ~Outbox();

  /// `done` hears how the first try went.
  void add(const std::shared_ptr<Change>& change, Answer<Erased> done = {});
  /// Whether what the bucket has under `key` may be what a change has yet to replace or remove.
  bool hides(KeyHashes key) const;
  /// Call it every second or so.
  void maintain();

  std::size_t size() const { return size_; }
  /// Whether any is under way, or only waits for a thread.
  bool is_busy() const { return posted_ > 0; }

 private:
  struct Item {
    std::shared_ptr<Change> change;
    std::vector<Answer<Erased>> waiting;
    Instant added = Clock::now();
    Instant next_try;
    unsigned failures = 0;
    bool is_posted = false;
    bool is_running = false;
  };
  using Line = std::list<Item>;

  // These need the lock.
  bool has_room_for_body(const Change& change) const;
  void count_body(const Change& change, int sign);
  void drop_body(Change& change);
  /// Removes from the line what `change` makes needless. Those that waited for it now wait for that.
  void supersede(Line& line, Item& later);
  Line::iterator remove(Line& line, Line::iterator item);
  void start_next(Line& line);
  static std::vector<Answer<Erased>> take_waiting(Line& line);

  void run(const std::shared_ptr<Change>& change);
  /// True if it is over.
  bool conclude(Item& item, const s3::Outcome<Done>& outcome);

  Connection& connection_;
  const std::size_t max_bodies_;
  Counter& uploads_;
  Counter& dropped_uploads_;

  mutable std::mutex mutex_;
  std::unordered_map<std::uint64_t, Line> lines_;
  std::size_t bodies_ = 0;
  std::uint64_t bytes_in_memory_ = 0;
  std::atomic<std::size_t> size_ = 0;
  std::atomic<std::size_t> posted_ = 0;
  /// The URLs whose change found no room here.
  HashFilter never_served_;

  // Small changes must not wait for hours behind large ones.
  JobQueue small_writers_{16};
  JobQueue large_writers_{8};
};

}  // namespace translucent::cache::bucket
