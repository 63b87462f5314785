// The disk tier: an index (index.h) and a file for each body (body_file.h), used only from threads of its own.
//
// One thread makes all changes to the index, in order (index_writer.h). Others write bodies, look up and read. A
// look-up of a URL with a change still queued goes behind that change. No failure of the disk reaches a caller, except
// as a miss, a failed write or a refused erase.
//
// Anything doubtful is a miss, but only proven damage removes anything: a failed check, a missing file, or a row that
// is lost from a corrupt index (rebuild.h). What the disk has failed to remove is not served (owed_removals.h).
#pragma once

#include "cache/store/catalogue.h"
#include "cache/store/disk/body_file.h"
#include "cache/store/disk/change_queue.h"
#include "cache/store/disk/checked_range.h"
#include "cache/store/disk/direct_reader.h"
#include "cache/store/disk/index_pool.h"
#include "cache/store/disk/index_writer.h"
#include "cache/store/disk/job_queue.h"
#include "cache/store/disk/owed_removals.h"
#include "cache/store/memory_store.h"
#include "cache/store/object.h"
#include "common/daemon/log.h"
#include "common/daemon/metrics.h"

namespace translucent::cache {

class DiskStore {
 public:
  DiskStore(DiskSettings settings, http::Identity identity, MemoryStore& memory, Metrics& metrics);
  /// Finishes the writes that are queued.
  ~DiskStore();

  /// `done` is called on any thread. A small body is already checked, and in memory if there is room.
  void find(const std::string& key, const http::Fields& request, LookUpDepth need, std::function<void(Found)> done);
  /// The hashes of the keys under which anything is stored for `url`.
  void keys_of(const std::string& url, std::function<void(const std::vector<std::uint64_t>&)> done);
  void note_use(std::string_view key) { use_counts_.note_use(Index::hash_of(key)); }

  /// Null if the body is too large, or the disk is far behind. If the write fails, its commit still removes what it
  /// outdates.
  std::unique_ptr<StoreWrite> begin(const std::string& key, std::shared_ptr<const Head> head,
                                    std::optional<std::uint64_t> length, Waker waker);

  void update(const std::string& key, const std::shared_ptr<const Head>& head);
  /// For a response that the disk has not taken. A disk that is far behind hears of it only if it `is_certain` to
  /// outdate something.
  void remove_outdated_by(Replacement response, bool is_certain);
  void forget(const std::string& key);
  void erase(std::uint64_t url_hash, std::function<void(Result<bool>)> done);
  void retry_removals();

  /// `done` is called on any thread.
  void list(std::int64_t from, std::function<void(Listing)> done);
  void list_objects(std::int64_t from_id, std::function<void(CataloguePage)> done);
  Journal& journal() { return journal_; }
  const Concealer& concealer() const { return concealer_; }

  /// What writes have yet to write.
  std::uint64_t queued_bytes() const { return queued_bytes_; }
  std::uint64_t size() const { return settings_.size; }
  std::uint64_t failures() const { return failures_.value(); }
  std::uint64_t damaged_objects() const { return damaged_objects_.value(); }
  const DiskUsage& usage() const { return usage_; }

 private:
  class DiskWrite;
  struct Writing;
  struct Located;

  // How many jobs may wait before the disk is offered no more of a kind.
  static constexpr std::size_t backlog_for_writes = 8192;
  static constexpr std::size_t backlog_for_look_ups = 2 * backlog_for_writes;  ///< And for optional changes.
  static constexpr std::size_t backlog_for_removals = 4 * backlog_for_writes;
  static constexpr std::string_view too_slow = "the disk does not keep up";

  /// Queues `work` for the changing thread. `after` runs there whether or not the work could be done.
  void write(std::function<void(IndexWriter&)> work, std::function<void(bool succeeded)> after = {});
  /// The same for work that look-ups of the URL must wait for.
  void change(std::uint64_t url_hash, DiskChange change, bool is_urgent = false);
  /// The same for work that removes something under `key`. Until it has succeeded, nothing there is served.
  void remove(Index::Hashes key, OwedRemovals::Removal removal, std::function<void(Result<>)> done = {});
  void make_changes(std::uint64_t url_hash);
  /// A change that waits for a body is no job meanwhile.
  std::size_t queued() const { return std::max(writer_.backlog(), changes_.size()); }
  /// What the changing thread has yet to do, or to do again.
  std::size_t backlog() const { return queued() + owed_.size(); }
  bool is_condemned(Index::Hashes key) const { return condemned_.has(key.url_hash) || condemned_.has(key.key_hash); }
  /// Runs `query` on the index as it is after the changes to `key` so far, then `read_files`, and then `done` even if
  /// the query failed.
  void read(const std::string& key, std::function<void(Index&)> query, std::function<void()> read_files,
            std::function<void()> done);
  bool attempt(const std::function<void(IndexWriter&)>& work);
  IndexWriter& index_writer();
  void rebuild();

  /// With its query, if memory has that.
  std::string listed_key(const std::string& key, std::uint64_t url_hash);
  Located locate(Index& index, const std::string& key, const http::Fields& request, LookUpDepth need);
  Found open(Located located, LookUpDepth need);
  std::shared_ptr<const Body> open_body(const Index::Entry& entry, const Record& record);
  void report_fault(const Index::Entry& entry, std::uint64_t body_id, ReadFault fault);
  void report_damage(const Index::Entry& entry);
  void report_failure(std::string_view reason);

  const DiskSettings settings_;
  const http::Identity identity_;
  MemoryStore& memory_;
  const StoreDirectory directory_;
  const Concealer concealer_;
  UseCounts use_counts_;
  DiskUsage usage_;
  Journal journal_;
  Counter& failures_;
  Counter& damaged_objects_;
  Counter& index_resets_;
  log::Throttle failure_log_;
  log::Throttle damage_log_;

  std::optional<IndexWriter> index_writer_;
  IndexPool reader_indexes_;
  CheckedRanges checked_ranges_;
  DirectReader direct_reader_{memory_};
  std::mutex unreadable_mutex_;
  LruMap<std::uint64_t, http::ByteRange> unreadable_{1024};  ///< By body id: where a read last failed.

  enum class Rebuild { needless, for_format, for_damage };
  std::atomic<Rebuild> rebuild_ = Rebuild::needless;
  Instant next_rebuild_;
  std::atomic<bool> has_next_index_ = false;  ///< No index may be opened until that has been adopted.

  ChangeQueue changes_;
  OwedRemovals owed_;
  CondemnedKeys condemned_;
  std::atomic<bool> is_retry_queued_ = false;
  std::string last_failure_;                            ///< Of the changing thread.
  std::atomic<Instant> working_since_{Instant::max()};  ///< When that thread began the job that it is at.
  std::atomic<std::uint64_t> queued_bytes_ = 0;
  std::atomic<bool> is_stopping_ = false;

  std::atomic<unsigned> bodies_being_written_ = 0;

  JobQueue readers_;
  JobQueue body_writers_;
  JobQueue writer_{1};
  JobQueue cleaner_{1};
};

}  // namespace translucent::cache
