#include "cache/store/disk/disk_set.h"

#include <xxhash.h>

#include <cmath>

#include "common/error.h"

namespace translucent::cache {

/// A purge that waits for one disk.
struct DiskSet::Erasure {
  Erasure(std::uint64_t hash, Answer<Erased> answer) : url_hash{hash}, done{std::move(answer)} {}

  const std::uint64_t url_hash;
  const Answer<Erased> done;
  std::atomic<bool> is_taken = false;  ///< By the disk's answer, or by giving up on it.
};

struct DiskSet::Member {
  explicit Member(std::uint64_t path) : path_hash{path} {}

  /// Whether changes may fail to reach it. They do reach a full one.
  bool is_away() const { return disk->state() != DiskState::up && disk->state() != DiskState::full; }
  DiskName name() const { return {id, path_hash}; }

  const std::uint64_t path_hash;
  std::optional<DiskStore> disk;
  /// Of the store that was last open at its path. It changes under the set's lock.
  std::atomic<std::uint64_t> id = 0;
  std::atomic<std::uint64_t> weight = 0;

  HashFilter guests;
  std::atomic<unsigned> scanned_layout = 0;
  std::atomic<bool> is_scanning = false;

  std::vector<std::weak_ptr<Erasure>> erasures;  ///< Under the set's lock.
  MissedChanges::Saved saved;                    ///< Its changing thread's.
  DiskState reported = DiskState::up;            ///< For `maintain`.
};

DiskSet::DiskSet(const std::vector<DiskSettings>& disks, const http::Identity& identity, MemoryStore& memory,
                 Metrics& metrics) {
  if (disks.empty()) return;
  for (const DiskSettings& settings : disks) {
    Member& member = *members_.emplace_back(std::make_unique<Member>(hash_of(plain_path_of(settings.directory))));
    all_.push_back(&member.disk.emplace(settings, identity, memory, journal_, pins_, metrics,
                                        std::bind_front(&DiskSet::welcome, this, std::ref(member))));
  }
  const auto sum_of = [this](std::atomic<std::uint64_t> DiskUsage::*part) {
    std::uint64_t sum = 0;
    for (const DiskStore* disk : all_) sum += disk->usage().*part;
    return static_cast<double>(sum);
  };
  metrics.gauge("cache_disk_bytes", "The part of --disk-size in use.", std::bind_front(sum_of, &DiskUsage::bytes));
  metrics.gauge("cache_disk_objects", "Responses and slices stored on disk.",
                std::bind_front(sum_of, &DiskUsage::objects));
  metrics.gauge("cache_pinned_bytes", "The size of all that is pinned.", [this] { return pins_.bytes(); });
  all_.size() == 1 ? all_.front()->open(true) : open_all();
  maintain();
}

DiskSet::~DiskSet() {
  stop();
  stops_.clear();
}

bool DiskSet::stop() {
  if (is_stopping_.exchange(true)) return true;
  save_missed_changes();
  if (pins_.take_change()) save_pins();
  if (all_.size() == 1) all_.front()->stop();
  if (all_.size() <= 1) return true;

  for (DiskStore* disk : all_) stops_.push_back(std::async(std::launch::async, &DiskStore::stop, disk));
  bool have_all_stopped = true;
  for (std::size_t number = 0; number < all_.size(); ++number) {
    const DiskStore& disk = *all_[number];
    // One that is only slow gets all the time that it needs.
    for (std::uint64_t left = disk.work_left(); stops_[number].wait_for(disk_timeout) == std::future_status::timeout;) {
      if (std::exchange(left, disk.work_left()) != disk.work_left()) continue;
      log::warning("stopping without the disk {}, which does not answer", disk.directory());
      have_all_stopped = false;
      break;
    }
  }
  return have_all_stopped;
}

// First those that are there, since they know which of the others should be.
void DiskSet::open_all() {
  for (const bool is_second_round : {false, true}) {
    std::vector<std::future<void>> attempts;
    for (const auto& member : members_) {
      if (member->disk->state() != DiskState::missing) continue;
      const auto attempt = std::make_shared<std::promise<void>>();
      attempts.push_back(attempt->get_future());
      member->disk->open_soon(is_second_round && may_create(*member), [attempt] { attempt->set_value(); });
    }
    const Instant deadline = Clock::now() + disk_timeout + 100ms;
    for (const auto& attempt : attempts) attempt.wait_until(deadline);
  }
  if (std::ranges::all_of(all_, [](const DiskStore* disk) { return disk->state() == DiskState::missing; }))
    fail("{}", all_.front()->reason());

  const std::scoped_lock lock{mutex_};
  for (const auto& member : members_) {
    if (!missed_.has_disk_at(member->path_hash)) missed_.add_disk(member->name());
  }
}

// Where a disk is not mounted, a new directory would fill the file system below it.
bool DiskSet::may_create(const Member& member) const {
  const std::scoped_lock lock{mutex_};
  return members_.size() == 1 || !missed_.has_disk_at(member.path_hash);
}

// On the disk's thread, before it serves anything.
void DiskSet::welcome(Member& member, std::uint64_t id, const StoreDirectory& directory) {
  const MissedChanges known_there = MissedChanges::load(directory);
  member.saved.clear();
  load_pins(directory);

  const std::scoped_lock lock{mutex_};
  member.id = id;
  member.scanned_layout = 0;
  if (members_.size() > 1) missed_.add_disk(member.name());
  missed_.add_all(known_there);
  for (const auto& other : members_) {
    for (const auto& [name, urls] : other.get() == &member ? missed_ : known_there) {
      if (name.means(other->name())) other->disk->condemn(*urls);
    }
  }
  is_any_unconfigured_ = std::any_of(missed_.begin(), missed_.end(), [this](const auto& disk) {
    return std::ranges::none_of(members_, [&](const auto& one) { return disk.first.means(one->name()); });
  });
  if (member.weight.exchange(member.disk->weight()) != member.disk->weight()) assign_homes();
}

DiskSet::Member* DiskSet::first_in_rank(std::size_t slot, const std::function<bool(const Member&)>& is_eligible) const {
  Member* first = nullptr;
  double shortest_wait = 0;
  for (const auto& member : members_) {
    if (member->weight == 0 || !is_eligible(*member)) continue;
    const std::uint64_t draw = XXH3_64bits_withSeed(&slot, sizeof slot, member->path_hash);
    const double wait = -std::log(std::ldexp(static_cast<double>(draw | 1), -64)) / static_cast<double>(member->weight);
    if (first != nullptr && wait >= shortest_wait) continue;
    first = member.get();
    shortest_wait = wait;
  }
  return first;
}

void DiskSet::assign_homes() {
  if (members_.size() == 1) return;
  ++layout_;
  for (std::size_t slot = 0; slot < homes_.size(); ++slot) {
    const Member* const home = first_in_rank(slot, [](const Member&) { return true; });
    homes_[slot] = std::ranges::find(members_, home, &std::unique_ptr<Member>::get) - members_.begin();
  }
  ++layout_;  // A scan that began meanwhile has seen some of the old homes.
}

bool DiskSet::may_hold(const Member& member, std::uint64_t url_hash) const {
  return &home_of(url_hash) == &member || member.scanned_layout != layout_ || member.guests.has(url_hash);
}

DiskSet::Disks DiskSet::holders_of(std::uint64_t url_hash) const {
  if (all_.size() <= 1) return all_;
  Member& home = home_of(url_hash);
  Disks holders{&*home.disk};
  for (const auto& member : members_) {
    if (member.get() != &home && may_hold(*member, url_hash)) holders.push_back(&*member->disk);
  }
  return holders;
}

void DiskSet::note_use(KeyHashes key) const {
  for (const auto& member : members_) {
    if (may_hold(*member, key.url_hash)) member->disk->note_use(key.key_hash);
  }
}

DiskStore* DiskSet::taker_of(std::uint64_t url_hash) const {
  if (all_.empty()) return nullptr;
  const auto is_up = [](const Member& member) { return member.disk->state() == DiskState::up; };
  Member& home = home_of(url_hash);
  Member* const stand_in = all_.size() == 1 || is_up(home) ? nullptr : first_in_rank(slot_of(url_hash), is_up);
  return &*(stand_in != nullptr ? *stand_in : home).disk;
}

void DiskSet::note_guests(Member& member, std::span<const std::uint64_t> url_hashes) {
  for (const std::uint64_t url_hash : url_hashes) {
    if (&home_of(url_hash) != &member) member.guests.add(url_hash);
  }
}

void DiskSet::find_guests(Member& member, unsigned layout, std::int64_t from) {
  member.disk->list(from, Index::Rows::all, [this, &member, layout, id = member.id.load()](const Listing& page) {
    note_guests(member, page.url_hashes);
    const bool is_valid = !page.has_failed && member.id == id && !is_stopping_;
    if (is_valid && page.next) return find_guests(member, layout, *page.next);
    if (is_valid) member.scanned_layout = layout;
    member.is_scanning = false;
  });
}

void DiskSet::make_way_for(const Replacement& response, DiskStore* taker, bool has_it, bool is_certain) {
  const std::uint64_t url_hash = hashes_of(response.key).url_hash;
  note_change(url_hash);
  for (const auto& member : members_) {
    DiskStore& disk = *member->disk;
    if (&disk == taker) {
      note_guests(*member, {&url_hash, 1});
    } else if (may_hold(*member, url_hash)) {
      has_it ? disk.remove_replaced_by(response) : disk.remove_outdated_by(response, is_certain);
    }
  }
}

void DiskSet::forget(const std::string& key) {
  const std::uint64_t url_hash = hashes_of(key).url_hash;
  note_change(url_hash);
  for (DiskStore* disk : holders_of(url_hash)) disk->forget(key);
}

void DiskSet::erase(std::uint64_t url_hash, Answer<Erased> done) {
  const bool is_noted = note_change(url_hash);
  std::vector<Member*> holders;
  for (const auto& member : members_) {
    if (may_hold(*member, url_hash)) holders.push_back(member.get());
  }
  const Answer<Erased> part = after_parts(holders.size() + 1, std::move(done));
  is_noted ? save_missed_changes(part) : part(false);

  for (Member* member : holders) {
    if (members_.size() == 1) return member->disk->erase(url_hash, part);
    const auto erasure = std::make_shared<Erasure>(url_hash, part);
    member->disk->erase(url_hash, [this, member, erasure](const Erased& erased) {
      if (!erased) return keep_for_later(*erasure, *member);
      if (!erasure->is_taken.exchange(true)) erasure->done(erased);
    });
    if (member->is_away()) keep_for_later(*erasure, *member);
    const std::scoped_lock lock{mutex_};
    if (!erasure->is_taken) member->erasures.push_back(erasure);
  }
}

void DiskSet::keep_for_later(Erasure& erasure, const Member& failed) {
  if (erasure.is_taken.exchange(true)) return;
  note_change(erasure.url_hash, &failed);
  save_missed_changes(erasure.done, &failed);
}

bool DiskSet::note_change(std::uint64_t url_hash, const Member* failed) {
  const auto misses_it = [&](const std::unique_ptr<Member>& member) {
    return member.get() == failed || (may_hold(*member, url_hash) && member->is_away());
  };
  if (!is_any_unconfigured_ && (members_.size() <= 1 || std::ranges::none_of(members_, misses_it))) return false;

  bool is_noted = false;
  const std::scoped_lock lock{mutex_};
  for (const auto& disk : missed_) {
    const auto member = std::ranges::find_if(members_, [&](const auto& one) { return disk.first.means(one->name()); });
    if (member != members_.end() && !misses_it(*member)) continue;
    disk.second->add(url_hash);
    is_noted = true;
  }
  return is_noted;
}

void DiskSet::save_missed_changes(const Answer<Erased>& done, const Member* failed) {
  std::unique_lock lock{mutex_};
  const MissedChanges missed = missed_;
  lock.unlock();
  std::vector<Member*> keepers;
  for (const auto& member : members_) {
    if (member.get() != failed && !member->is_away()) keepers.push_back(member.get());
  }
  if (keepers.empty() && done) return done(error("the disk refuses the purge, and no other can keep it for later"));
  if (missed.begin() == missed.end()) return done ? done(false) : void();

  // The first that has it will do, since any of them may stall.
  const auto chances = std::make_shared<std::atomic<std::size_t>>(keepers.size());
  const auto is_answered = std::make_shared<std::atomic<bool>>(!done);
  for (Member* keeper : keepers) {
    keeper->disk->with_directory([=](const StoreDirectory& directory) {
      const Result<> saved = missed.save(directory, keeper->name(), keeper->saved, static_cast<bool>(done));
      if ((!saved && --*chances > 0) || is_answered->exchange(true)) return;
      done(saved ? Erased{false} : error("no disk can keep the purge for one that is away: {}", saved.error().message));
    });
  }
}

void DiskSet::forget_what_was_missed(Member& member) {
  const std::scoped_lock lock{mutex_};
  for (const auto& [name, urls] : missed_) {
    if (!name.means(member.name()) || urls->count() == 0) continue;
    member.disk->when_settled([filter = urls, count = urls->count()] { filter->clear(count); });
  }
}

void DiskSet::notice_new_state(Member& member) {
  const DiskStore& disk = *member.disk;
  const DiskState state = disk.state();
  if (std::exchange(member.reported, state) == state) return;
  if (state == DiskState::up) return log::info("the disk {} is up again", disk.directory());
  log::warning("the disk {} is {}: {}", disk.directory(), name_of(state), disk.reason());
  // It was given these before its trouble showed.
  if (!member.is_away() || members_.size() == 1) return;
  for (const std::uint64_t url_hash : disk.unsettled_urls()) note_change(url_hash, &member);
}

void DiskSet::maintain() {
  if (pins_.take_change()) save_pins();
  for (const auto& member : members_) {
    member->disk->maintain(may_create(*member));
    notice_new_state(*member);

    std::unique_lock lock{mutex_};
    std::erase_if(member->erasures, [](const auto& erasure) { return erasure.expired(); });
    const auto stuck = member->is_away() ? std::exchange(member->erasures, {}) : decltype(member->erasures){};
    lock.unlock();
    for (const auto& waiting : stuck) {
      if (const auto erasure = waiting.lock()) keep_for_later(*erasure, *member);
    }

    if (member->is_away()) continue;
    forget_what_was_missed(*member);
    if (members_.size() > 1 && member->scanned_layout != layout_ && !member->is_scanning.exchange(true)) {
      const unsigned layout = layout_;
      // The scan may pass their place before they have a row.
      note_guests(*member, member->disk->unsettled_urls());
      find_guests(*member, layout, Listing::first);
    }
  }
  save_missed_changes();
}

// Each disk's page is in order, so all have been heard up to the lowest start of a next page.
void DiskSet::list(std::int64_t from, const Answer<Listing>& done) {
  Disks asked = all_;
  if (asked.size() > 1) {
    asked.erase(std::remove_if(asked.begin(), asked.end(), std::not_fn(&DiskStore::answers)), asked.end());
  }
  if (asked.empty()) return done({.has_failed = true});
  const auto pages = std::make_shared<std::vector<Listing>>(asked.size());
  const auto part = after_parts(asked.size(), [pages, done](const Erased&) {
    Listing all;
    for (const Listing& page : *pages) {
      all.has_failed = all.has_failed || page.has_failed;
      if (page.next) all.next = std::min(*page.next, all.next.value_or(INT64_MAX));
    }
    for (const Listing& page : *pages) {
      std::ranges::copy_if(page.url_hashes, back_inserter(all.url_hashes), [&](std::uint64_t hash) {
        return static_cast<std::int64_t>(hash) <= all.next.value_or(INT64_MAX);
      });
    }
    done(std::move(all));
  });
  for (std::size_t number = 0; number < asked.size(); ++number) {
    asked[number]->list(from, Index::Rows::whole_responses, [pages, number, part](Listing page) {
      (*pages)[number] = std::move(page);
      part(false);
    });
  }
}

}  // namespace translucent::cache
