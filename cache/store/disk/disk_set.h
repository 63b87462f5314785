// A cache's disks, and which of them a URL is on. Each is a whole store (disk_store.h).
//
// A URL's home disk comes from rendezvous hashing, weighted by size. It is stored there, or while that is not up on the
// next in rank. So a disk may also have guests: URLs that were stored while their home was away, or before it was
// added. A scan of its index finds them, and nothing is moved. A look-up or a change goes to the home disk, and to
// those that may have the URL as a guest. So a disk that stalls holds up only its own URLs.
//
// What a disk misses while it is away is kept on the others (missed_changes.h). Safe on any thread.
#pragma once

#include <future>

#include "cache/store/disk/disk_store.h"
#include "cache/store/disk/missed_changes.h"

namespace translucent::cache {

class DiskSet {
 public:
  using Disks = std::vector<DiskStore*>;

  /// Throws if there are disks, and none can be used.
  DiskSet(const std::vector<DiskSettings>& disks, const http::Identity& identity, MemoryStore& memory,
          Metrics& metrics);
  ~DiskSet();

  /// Lets each disk finish its writes, and closes it. False if one of several hangs, as the destructor then would.
  bool stop();

  /// In the order of the options.
  const Disks& all() const { return all_; }
  /// Those that may have something of the URL, with its home first.
  Disks holders_of(std::uint64_t url_hash) const;
  /// For a hit in memory.
  void note_use(KeyHashes key) const;
  /// Where to store it now. Null if there are no disks.
  DiskStore* taker_of(std::uint64_t url_hash) const;

  /// Before the commit of `response` to `taker`, which may be null. If that `has_it`, no other disk keeps what it
  /// replaces. If not, they drop only what it outdates, as in `Tier::remove_outdated_by`.
  void make_way_for(const Replacement& response, DiskStore* taker, bool has_it, bool is_certain);
  void forget(const std::string& key);
  /// It succeeds in spite of a disk that is away, if another can keep the purge for it.
  void erase(std::uint64_t url_hash, Answer<Erased> done);

  /// Call it every second or so.
  void maintain();

  // Small files of the cache's other parts, of which every disk has a copy.
  /// The latest copy. It waits for the disks, so it is for the start.
  std::optional<std::string> read_file(std::string_view name) const;
  /// With `done`, durably: that hears when the first disk has it, or none can.
  void keep_file(const std::string& name, const std::string& text, const Answer<Erased>& done = {});

  Pins& pins() { return pins_; }
  /// How many bytes they may have.
  std::uint64_t room_for_pins() const;
  void save_pins(const Answer<Erased>& done = {});

  /// These two are about the whole responses on all disks that answer.
  Journal& journal() { return journal_; }
  void list(std::int64_t from, const Answer<Listing>& done);

 private:
  struct Member;
  struct Erasure;

  static constexpr int slot_bits = 12;
  static std::size_t slot_of(std::uint64_t url_hash) { return url_hash >> (64 - slot_bits); }

  void open_all();
  void welcome(Member& member, std::uint64_t id, const StoreDirectory& directory);
  void load_pins(const StoreDirectory& directory);
  bool may_create(const Member& member) const;
  /// Of those that `is_eligible`. Null if there is none.
  Member* first_in_rank(std::size_t slot, const std::function<bool(const Member&)>& is_eligible) const;
  Member& home_of(std::uint64_t url_hash) const { return *members_[homes_[slot_of(url_hash)]]; }
  void assign_homes();
  bool may_hold(const Member& member, std::uint64_t url_hash) const;
  void note_guests(Member& member, std::span<const std::uint64_t> url_hashes);
  void find_guests(Member& member, unsigned layout, std::int64_t from);
  void notice_new_state(Member& member);

  /// For the disks that are away, and for `failed` if that is not null. False if there are none.
  bool note_change(std::uint64_t url_hash, const Member* failed = nullptr);
  /// On the disks that are not away, other than `failed`. With `done`, durably.
  void save_missed_changes(const Answer<Erased>& done = {}, const Member* failed = nullptr);
  void keep_for_later(Erasure& erasure, const Member& failed);
  void forget_what_was_missed(Member& member);

  Journal journal_;
  Pins pins_;
  std::mutex pins_file_mutex_;  ///< So that no disk gets an older text after a newer one.
  std::vector<std::unique_ptr<Member>> members_;
  Disks all_;
  std::array<std::atomic<std::uint8_t>, 1 << slot_bits> homes_{};
  std::atomic<unsigned> layout_ = 1;  ///< It changes with the homes.
  std::atomic<bool> is_stopping_ = false;
  std::vector<std::future<void>> stops_;
  log::Throttle file_log_;

  mutable std::mutex mutex_;  ///< No look-up takes it, and a change only while a disk is away.
  MissedChanges missed_;
  std::atomic<bool> is_any_unconfigured_ = false;
};

}  // namespace translucent::cache
