// The disk tier: an index (index.h) and a file for each body (body_file.h), used only from threads of its own.
//
// One thread makes all changes, in order (ledger.h). Others look up and read. A look-up of a URL with a change still
// queued goes behind that change. Anything doubtful is a miss: a damaged object is removed, and a damaged index is
// replaced by an empty one. No failure of the disk reaches a caller, except as a miss or a failed draft.
#pragma once

#include <shared_mutex>
#include <unordered_map>

#include "cache/store/catalogue.h"
#include "cache/store/disk/job_queue.h"
#include "cache/store/disk/ledger.h"
#include "cache/store/object.h"
#include "common/log.h"
#include "common/metrics.h"

namespace translucent::cache {

class DiskStore {
 public:
  DiskStore(DiskSettings settings, Identity identity, Metrics& metrics);
  /// Finishes the writes that are queued.
  ~DiskStore();

  /// `done` is called on any thread. A small body comes in memory, already checked.
  void find(const std::string& key, const http::Fields& request, Need need, std::function<void(Found)> done);
  void note_use(std::string_view key) { popularity_.note_use(Index::hash_of(key)); }

  /// Null if the body is too large, or the disk is far behind. If the draft fails, its commit still removes
  /// what was stored under `key`.
  std::unique_ptr<Draft> begin(const std::string& key, std::shared_ptr<const Head> head,
                               std::optional<std::uint64_t> length, Waker waker);

  void update(const std::string& key, const std::shared_ptr<const Head>& head);
  void forget(const std::string& key);
  void erase(const std::string& url, std::function<void(bool)> done);

  /// `done` is called on any thread.
  void list(std::int64_t from, std::function<void(Listing)> done);
  void browse(std::int64_t from_id, std::function<void(CataloguePage)> done);
  Journal& journal() { return journal_; }

  const DiskUsage& usage() const { return usage_; }

 private:
  class DiskDraft;
  static constexpr std::size_t reader_count = 4;

  /// Queues `work` for the changing thread. `after` runs there whether or not the work could be done.
  void write(std::function<void(Ledger&)> work, std::function<void(bool succeeded)> after = {});
  /// The same for work that look-ups of `key` must wait for.
  void change(std::string_view key, std::function<void(Ledger&)> work, std::function<void(bool)> after = {});
  bool is_changing(std::string_view key);
  bool attempt(const std::function<void(Ledger&)>& work);

  Found look_up(Index& index, const std::string& key, const http::Fields& request, Need need);
  std::shared_ptr<const Body> open_body(std::int64_t row, const Record& record);
  void report_damage(std::int64_t row, std::string_view key);
  void report_failure(std::string_view reason);
  void start_afresh();

  const DiskSettings settings_;
  const Identity identity_;
  const StoreDirectory directory_;
  Popularity popularity_;
  DiskUsage usage_;
  Journal journal_;
  Counter& failures_;
  Counter& damaged_objects_;
  Counter& index_resets_;
  log::Throttle failure_log_;
  log::Throttle damage_log_;

  std::optional<Ledger> ledger_;
  std::shared_mutex indexes_mutex_;  ///< Held exclusively to replace the index.
  std::array<std::optional<Index>, reader_count> reader_indexes_;
  std::atomic<bool> must_start_afresh_ = false;

  std::mutex changing_mutex_;
  std::unordered_map<std::uint64_t, unsigned> changing_;  ///< Queued changes, by the hash of their URL.
  std::atomic<std::uint64_t> queued_bytes_ = 0;
  std::atomic<bool> is_stopping_ = false;

  JobQueue readers_{reader_count};
  JobQueue writer_{1};
  JobQueue cleaner_{1};
};

}  // namespace translucent::cache
