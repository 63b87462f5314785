// One disk's tier: an index (index.h) and a file for each body (body_file.h), used only from threads of its own.
//
// One thread makes all changes to the index, in order (index_writer.h). Others write bodies, look up and read. A
// look-up of a URL with a change still queued goes behind that change. No failure of the disk reaches a caller, except
// as a miss, a failed write or a refused erase.
//
// Anything doubtful is a miss, but only proven damage removes anything: a failed check, a missing file, or a row that
// is lost from a corrupt index (rebuild.h). What the disk has failed to remove is not served (owed_removals.h).
//
// disk_write.cpp has its writes, and disk_health.cpp how it is opened, watched and closed.
#pragma once

#include "cache/store/disk/body_file.h"
#include "cache/store/disk/change_queue.h"
#include "cache/store/disk/checked_range.h"
#include "cache/store/disk/direct_reader.h"
#include "cache/store/disk/index_pool.h"
#include "cache/store/disk/index_writer.h"
#include "cache/store/disk/owed_removals.h"
#include "cache/store/hash_filter.h"
#include "cache/store/memory_store.h"
#include "cache/sync/job_queue.h"
#include "common/daemon/log.h"
#include "common/daemon/metrics.h"

namespace translucent::cache {

enum class DiskState { up, full, failing, stalled, missing };

std::string_view name_of(DiskState state);

class DiskStore final : public Tier {
 public:
  /// It is called each time that the directory has been opened, before anything is served from it. `id` is the same
  /// for one store wherever it is mounted, and is never 0.
  using OnOpen = std::function<void(std::uint64_t id, const StoreDirectory&)>;

  /// It is missing until it is opened.
  DiskStore(DiskSettings settings, http::Identity identity, MemoryStore& memory, Journal& journal, Pins& pins,
            Metrics& metrics, OnOpen on_open = {});
  ~DiskStore() override { stop(); }

  /// On the calling thread, before any other use. Throws if the directory cannot be used.
  void open(bool may_create);
  /// On its own thread, which then calls `done`.
  void open_soon(bool may_create, std::function<void()> done);
  /// Finishes the writes that are queued, and ends its threads.
  void stop();
  /// Call it every second or so.
  void maintain(bool may_create);

  TierKind kind() const override { return TierKind::disk; }
  Duration patience(std::string_view key) const override;
  /// A small body is in memory if there is room.
  void find(const std::string& key, const http::Fields& request, LookUpDepth need, Answer<Found> done) override;
  void keys_of(const std::string& url, Answer<std::vector<std::uint64_t>> done) override;
  void list_objects(std::int64_t from_id, Answer<CataloguePage> done) override;
  std::optional<std::uint64_t> url_hash_in(std::string_view listed_url) const override;
  /// If the write fails, its commit still removes what it outdates.
  std::unique_ptr<StoreWrite> begin(const std::string& key, std::shared_ptr<const Head> head,
                                    std::optional<std::uint64_t> length, Waker waker) override;
  void update(const std::string& key, const Object& object) override;
  void remove_outdated_by(const Replacement& response, bool is_certain) override;
  void forget(const std::string& key) override;
  void erase(std::uint64_t url_hash, Answer<Erased> done) override;

  /// For a hit in memory.
  void note_use(std::uint64_t key_hash) {
    if (is_open_) use_counts_->note_use(key_hash);
  }
  /// For a response that another disk stores.
  void remove_replaced_by(const Replacement& response);
  /// Nothing of these URLs is served from now on, and all of it is removed.
  void condemn(const HashFilter& url_hashes) { condemned_.add_all(url_hashes); }
  /// The hashes of those with a change that has yet to succeed.
  std::vector<std::uint64_t> unsettled_urls() const;
  /// Calls `done` after the changes so far, unless some removal has yet to succeed then.
  void when_settled(std::function<void()> done);
  /// On the changing thread, ahead of what waits there.
  void with_directory(std::function<void(const StoreDirectory&)> work);
  void list(std::int64_t from, Index::Rows rows, Answer<Listing> done);

  const std::string& directory() const { return settings_.directory; }
  DiskState state() const;
  /// Why it is not up.
  std::string reason() const;
  bool answers() const { return is_open_ && state() != DiskState::stalled; }
  /// Its size, or that of its file system if that is less.
  std::uint64_t weight() const { return weight_; }
  /// What writes have yet to write.
  std::uint64_t queued_bytes() const { return queued_bytes_; }
  /// In no unit. It changes for as long as the disk makes progress.
  std::uint64_t work_left() const { return queued_bytes_ + backlog() + readers_.backlog(); }
  std::uint64_t size() const { return size_; }
  std::uint64_t failures() const { return own_failures_.value(); }
  /// Of all disks.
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
  void remove(KeyHashes key, OwedRemovals::Removal removal, std::function<void(Result<>)> done = {});
  void make_changes(std::uint64_t url_hash);
  /// A change that waits for a body is no job meanwhile.
  std::size_t queued() const { return std::max(writer_.backlog(), changes_.size()); }
  /// What the changing thread has yet to do, or to do again.
  std::size_t backlog() const { return queued() + owed_.size(); }
  bool is_condemned(KeyHashes key) const { return condemned_.has(key.url_hash) || condemned_.has(key.key_hash); }
  /// In this order, since a change that fails is owed before it leaves the queue.
  bool is_behind_change(std::uint64_t url_hash) const { return changes_.has(url_hash) || owed_.has(url_hash); }
  /// Runs `query` on the index as it is after the changes to `key` so far, then `read_files`, and then `done` even if
  /// the query failed.
  void read(const std::string& key, std::function<void(Index&)> query, std::function<void()> read_files,
            std::function<void()> done);
  bool attempt(const std::function<void(IndexWriter&)>& work);
  IndexWriter& index_writer();
  DiskSettings settings_in_bytes() const;
  void rebuild();

  void try_to_open(bool may_create);
  void close();
  void retry_removals();
  /// Goes on from `from`, for the first `count` keys that were condemned.
  void remove_condemned(std::uint64_t count, std::optional<KeyHashes> from);
  void try_a_write();
  void save_use_counts();
  void set_state(DiskState state, std::string reason);
  /// Whether the changing thread has been at one job for too long.
  bool has_hung() const;

  /// With its query, if memory has that.
  std::string listed_key(const std::string& key, std::uint64_t url_hash);
  Located locate(Index& index, const std::string& key, const http::Fields& request, LookUpDepth need);
  Found read_object(Located located, LookUpDepth need);
  std::shared_ptr<const Body> open_body(const Index::Entry& entry, const Record& record);
  void report_fault(const Index::Entry& entry, std::uint64_t body_id, ReadFault fault);
  void report_damage(const Index::Entry& entry);
  void report_failure(std::string_view reason);

  const DiskSettings settings_;
  const http::Identity identity_;
  MemoryStore& memory_;
  Journal& journal_;
  Pins& pins_;
  const OnOpen on_open_;
  StoreDirectory directory_;
  DiskUsage usage_;

  // These are set before `is_open_` is.
  std::atomic<std::uint64_t> size_ = 0;
  std::atomic<std::uint64_t> weight_ = 0;
  std::optional<UseCounts> use_counts_;
  /// It changes under `status_mutex_`, and while no reader has the index.
  Concealer concealer_{""};
  std::optional<Index::Totals> saved_totals_;
  std::atomic<bool> is_open_ = false;

  mutable std::mutex status_mutex_;
  std::atomic<DiskState> state_ = DiskState::missing;
  std::string reason_;
  std::atomic<bool> has_failed_lately_ = false;
  std::atomic<bool> have_reads_stalled_ = false;
  std::atomic<bool> have_writes_stalled_ = false;
  std::atomic<bool> is_check_queued_ = false;
  std::optional<WordTable::Saved> saved_uses_;  ///< Nothing until their file has been read.
  Instant next_save_;

  Counter& failures_;
  Counter& own_failures_;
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
  /// Keys whose removal found the queue full or the disk away.
  HashFilter condemned_;
  bool is_removing_condemned_ = false;
  std::string last_failure_;  ///< Of the changing thread.
  std::atomic<std::uint64_t> queued_bytes_ = 0;
  std::atomic<bool> is_stopping_ = false;

  std::atomic<unsigned> bodies_being_written_ = 0;

  JobQueue readers_;
  JobQueue body_writers_;
  JobQueue writer_{1};
  JobQueue cleaner_{1};
};

}  // namespace translucent::cache
