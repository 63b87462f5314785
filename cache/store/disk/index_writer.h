// Every change to what a disk store holds, and the account of its space. One thread uses it.
//
// A file gets its place before its row is written, and is removed before its row. So a crash can leave a row with no
// file, which is a miss, or files beyond the last row, which the next start removes. Eviction is as in eviction.h,
// and passes over what is pinned.
#pragma once

#include <atomic>
#include <bitset>

#include "cache/store/concealer.h"
#include "cache/store/disk/directory.h"
#include "cache/store/disk/index.h"
#include "cache/store/disk/settings.h"
#include "cache/store/disk/use_counts.h"
#include "cache/store/journal.h"
#include "cache/store/pins.h"
#include "cache/store/replacement.h"

namespace translucent::cache {

/// For other threads to read.
struct DiskUsage {
  std::atomic<std::uint64_t> bytes = 0;
  std::atomic<std::uint64_t> objects = 0;
  /// Of bodies that are still being written.
  std::atomic<std::uint64_t> incoming_bytes = 0;
};

/// Every method throws `IndexError`, also if a file that has to go stays.
class IndexWriter {
 public:
  static std::uint64_t log_size_for(const DiskSettings& settings);
  /// What is left of the store's size for objects.
  static std::uint64_t capacity_for(const DiskSettings& settings);
  static std::uint64_t weight_for(std::uint64_t body_size, std::size_t record_size);

  /// `settings` has the size in bytes. With no `totals` it adds them up.
  IndexWriter(DiskSettings settings, const StoreDirectory& directory, const Concealer& concealer, UseCounts& use_counts,
              DiskUsage& usage, Journal& journal, Pins& pins, std::optional<Index::Totals> totals);

  Index& index() { return index_; }
  const Index::Totals& totals() const { return totals_; }

  /// Evicts until `bytes` more fit the store's size and leave the floor free. False if they cannot.
  bool make_room(std::uint64_t bytes, Victims victims = Victims::any);
  /// The same for a body that has `room` already. It may be refused what is popular.
  bool make_room_for_body(std::uint64_t bytes, std::uint64_t key_hash, std::uint64_t room, bool has_length);
  /// False if something else has filled it, so that evicting would not help.
  bool has_room_on_file_system() const;

  /// Gives the incoming file of the response's body its place. False if that fails. Until it has succeeded, it removes
  /// no earlier response that might be the same.
  bool commit(const Replacement& response, std::uint64_t file_id);
  /// For a response that cannot be stored.
  void remove_outdated_by(const Replacement& response);
  /// For one that another disk stores: removes what its commit here would.
  void remove_replaced_by(const Replacement& response);
  /// Replaces the record that has the same key and body.
  void update(Record record);

  /// Removes every variant under `key` and, if that is a whole response's, its slices. False if there was nothing.
  bool erase(KeyHashes key);
  /// Goes through one page of the index. Returns where the next begins, or nothing once all is durably gone.
  std::optional<KeyHashes> erase_if(const std::function<bool(KeyHashes)>& is_condemned, std::optional<KeyHashes> from);
  /// False if there is no such row.
  bool remove_row(std::int64_t id);

 private:
  struct Replaced : Index::Entry {
    bool is_same_variant = false;
    bool is_other_version = false;
  };

  std::uint64_t used() const { return totals_.weight[0] + totals_.weight[1]; }
  std::uint64_t& weight_of(Queue queue) { return totals_.weight.at(static_cast<std::size_t>(queue)); }
  std::uint64_t shortfall_on_file_system(std::uint64_t bytes) const;
  bool can_evict_enough(std::uint64_t shortfall, std::uint64_t bytes) const;
  std::optional<Record> record_beside(const Replacement& response, std::int64_t id);
  std::vector<Replaced> replaced_by(const Replacement& response);
  bool place(const Replacement& response, Index::Row row, std::uint64_t file_id);
  bool evict_one(Victims victims);
  void move_to_main(const Index::Entry& entry);
  void remove_durably(const std::vector<Index::Entry>& entries);
  void remove(const Index::Entry& entry, bool is_on_other_disk = false);
  void remove_from_index(const Index::Entry& entry, bool is_on_other_disk = false);
  void publish_usage();

  const DiskSettings settings_;
  const StoreDirectory& directory_;
  const Concealer& concealer_;
  UseCounts& use_counts_;
  DiskUsage& usage_;
  Journal& journal_;
  Pins& pins_;
  Index index_;
  Index::Totals totals_;
  /// The weight of what is pinned, from when eviction last found nothing else, and `Pins::releases` then.
  std::uint64_t pinned_weight_ = 0;
  std::uint64_t releases_seen_ = 0;
  /// By URL hash: a row has gone since the last flush, so a power cut could bring it back. At the start, any may have.
  std::bitset<1 << 16> unflushed_ = ~decltype(unflushed_){};
};

}  // namespace translucent::cache
