// Every change to what a disk store holds, and the account of its space. One thread uses it.
//
// A row is written before its file gets its place, and a file is removed before its row. So a crash can leave a row
// with no file, which is a miss, but no file that the account does not know. Eviction is S3-FIFO, as in memory.
#pragma once

#include <atomic>

#include "cache/store/disk/directory.h"
#include "cache/store/disk/index.h"
#include "cache/store/disk/record.h"
#include "cache/store/disk/settings.h"
#include "cache/store/disk/use_counts.h"
#include "cache/store/journal.h"

namespace translucent::cache {

/// For other threads to read.
struct DiskUsage {
  std::atomic<std::uint64_t> bytes = 0;
  std::atomic<std::uint64_t> objects = 0;
  /// Of bodies that are still being written.
  std::atomic<std::uint64_t> incoming_bytes = 0;
};

/// Every method throws `IndexError`.
class IndexWriter {
 public:
  enum class Victims { any, never_reused };

  static std::uint64_t log_size_for(const DiskSettings& settings);
  /// What is left of the store's size for objects.
  static std::uint64_t capacity_for(const DiskSettings& settings);

  IndexWriter(const DiskSettings& settings, const StoreDirectory& directory, UseCounts& use_counts, DiskUsage& usage,
              Journal& journal);

  Index& index() { return index_; }

  /// Evicts until `bytes` more fit the store's size and leave the floor free. False if they cannot.
  bool make_room(std::uint64_t bytes, Victims victims = Victims::any);

  /// Gives the incoming file of the record's body its place. False if that fails.
  bool commit(const Record& record);
  /// Replaces the record that has the same key and body.
  void update(Record record);

  /// Removes every variant under `key` and, if that is a whole response's, its slices. False if there was nothing.
  /// It throws if a file stays.
  bool erase(std::string_view key, bool durably);
  /// Upgrades some records, from the id `from` on (upgrade.h). Returns where to go on, if any are left.
  std::optional<std::int64_t> upgrade_from(std::int64_t from);
  /// False if there is no such row.
  bool remove_row(std::int64_t id);

 private:
  std::uint64_t used() const { return totals_.weight[0] + totals_.weight[1]; }
  std::uint64_t& weight_of(DiskQueue queue) { return totals_.weight.at(static_cast<std::size_t>(queue)); }
  std::uint64_t shortfall_on_file_system(std::uint64_t bytes) const;
  bool remove_superseded_by(const Record& record);
  bool evict_one(Victims victims);
  void remove(const Index::Entry& entry);
  void publish_usage();

  const DiskSettings& settings_;
  const StoreDirectory& directory_;
  UseCounts& use_counts_;
  DiskUsage& usage_;
  Journal& journal_;
  Index index_;
  Index::Totals totals_;
};

}  // namespace translucent::cache
