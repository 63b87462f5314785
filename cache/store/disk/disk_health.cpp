// How a disk comes and goes. All of it runs on the changing thread, except the first `open` of a cache's only disk.
//
//   missing ──open──> up <──> full, failing        by a trial write each second, once something has failed
//      ^               │
//      └─────close─────┘                           when its path no longer leads to the directory that is open
//
// It is stalled, whatever else it is, while a job has run for over `disk_timeout`.
#include <fcntl.h>

#include "cache/store/disk/disk_store.h"
#include "cache/store/disk/saved_totals.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// The use counts are written at no more than this many bytes a second.
constexpr std::uint64_t use_count_rate = mebibyte;

}  // namespace

std::string_view name_of(DiskState state) {
  constexpr std::array names{"up", "full", "failing", "stalled", "missing"};
  return names.at(static_cast<std::size_t>(state));
}

void DiskStore::open(bool may_create) {
  try {
    const bool is_new = directory_.open(may_create);
    const std::string salt = directory_.salt();
    const std::uint64_t file_system = directory_.space().value_or(StoreDirectory::Space{}).total;
    const auto [bytes, percent] = settings_.size;
    size_ = percent > 0 ? std::max(file_system / 100 * percent, mebibyte) : bytes;
    if (is_new) log::info("made {}, which may come to hold {} MiB", directory(), size_ / mebibyte);
    weight_ = file_system > 0 ? std::min(size_.load(), file_system) : size_.load();
    if (!use_counts_) use_counts_.emplace(size_);
    saved_totals_ = saved_totals(directory_);
    reader_indexes_.close_all([&] {
      const std::scoped_lock lock{status_mutex_};
      concealer_ = Concealer{salt};
    });
    if (on_open_) on_open_(hash_of(salt) | 1, directory_);
  } catch (const std::runtime_error& failure) {
    directory_.close();
    set_state(DiskState::missing, failure.what());
    throw;
  }
  set_state(DiskState::up, "");
  is_open_ = true;
  journal_.stop();

  cleaner_.post([this](std::size_t) { directory_.empty_trash(is_stopping_); });
  write([this](IndexWriter& writer) {
    std::ignore = use_counts_->table().load(directory_.open_file("uses", O_RDONLY));
    saved_uses_.emplace();
    writer.make_room(0);  // The size may have been lowered.
  });
}

void DiskStore::open_soon(bool may_create, std::function<void()> done) {
  writer_.post([this, may_create, done = std::move(done)](std::size_t) {
    try_to_open(may_create);
    done();
  });
}

void DiskStore::try_to_open(bool may_create) {
  try {
    if (!is_open_ && !is_stopping_) open(may_create);
  } catch (const std::runtime_error& failure) {
    log::debug("{}", failure.what());
  }
}

// It holds nothing of the file system afterwards, so that can be checked and mounted again.
void DiskStore::close() {
  is_open_ = false;
  set_state(DiskState::missing, "its directory has gone");
  index_writer_.reset();
  reader_indexes_.close_all([] {});
  directory_.close();
  saved_uses_.reset();
  usage_.bytes = usage_.objects = 0;
  journal_.stop();
}

void DiskStore::stop() {
  if (is_stopping_.exchange(true)) return;
  readers_.finish();
  // A body's turns pass between two queues, so neither may end before it is written.
  while (const unsigned count = bodies_being_written_) bodies_being_written_.wait(count);
  body_writers_.finish();
  writer_.post([this](std::size_t) { retry_removals(); });
  writer_.finish();
  cleaner_.finish();

  save_use_counts();
  const auto totals = index_writer_ ? std::optional{index_writer_->totals()} : std::nullopt;
  index_writer_.reset();
  reader_indexes_.close_all([] {});
  if (totals && directory_.is_in_place()) save_totals(directory_, *totals);
  is_open_ = false;
  directory_.close();
}

void DiskStore::maintain(bool may_create) {
  const Instant long_ago = Clock::now() - disk_timeout;
  have_reads_stalled_ = readers_.busy_since() < long_ago;
  have_writes_stalled_ = body_writers_.busy_since() < long_ago;
  if (is_check_queued_.exchange(true)) return;
  writer_.post([this, may_create](std::size_t) {
    if (is_open_ && !directory_.is_in_place()) close();
    try_to_open(may_create);
    retry_removals();
    if (is_open_ && (has_failed_lately_.exchange(false) || state_ != DiskState::up)) try_a_write();
    if (Clock::now() >= next_save_) save_use_counts();
    is_check_queued_ = false;
  });
}

void DiskStore::try_a_write() {
  const int code = directory_.try_a_write();
  // That is the process's trouble, and any other disk has it too.
  if (code == EMFILE || code == ENFILE) return;
  if (code == ENOSPC || code == EDQUOT) return set_state(DiskState::full, errno_text(code));
  if (code != 0) return set_state(DiskState::failing, errno_text(code));

  bool has_room = false;
  const bool has_index = attempt([&](IndexWriter& writer) { has_room = writer.has_room_on_file_system(); });
  if (!has_index || owed_.size() > 0) return set_state(DiskState::failing, last_failure_);
  has_room ? set_state(DiskState::up, "") : set_state(DiskState::full, "less than --disk-free is left");
}

void DiskStore::save_use_counts() {
  if (!saved_uses_ || !use_counts_->table().has_changed_since(*saved_uses_)) return;
  // If it fails, only the order of eviction after a restart suffers.
  use_counts_->table().save(directory_.open_file("uses", O_WRONLY | O_CREAT), *saved_uses_);
  next_save_ = Clock::now() + 1s * (UseCounts::file_size_for(size_) / use_count_rate);
}

std::vector<std::uint64_t> DiskStore::unsettled_urls() const {
  std::vector<std::uint64_t> hashes = changes_.urls();
  std::ranges::copy(owed_.urls(), back_inserter(hashes));
  return hashes;
}

void DiskStore::when_settled(std::function<void()> done) {
  writer_.post([this, done = std::move(done)](std::size_t) {
    if (is_open_ && owed_.size() == 0 && condemned_.count() == 0) done();
  });
}

void DiskStore::with_directory(std::function<void(const StoreDirectory&)> work) {
  writer_.post([this, work = std::move(work)](std::size_t) { work(directory_); }, true);
}

void DiskStore::set_state(DiskState state, std::string reason) {
  const std::scoped_lock lock{status_mutex_};
  state_ = state;
  reason_ = std::move(reason);
}

bool DiskStore::has_hung() const {
  return writer_.busy_since() < Clock::now() - disk_timeout;
}

DiskState DiskStore::state() const {
  return have_reads_stalled_ || have_writes_stalled_ || has_hung() ? DiskState::stalled : state_.load();
}

std::string DiskStore::reason() const {
  if (state() == DiskState::stalled) return fmt::format("it has not answered for {} s", disk_timeout / 1s);
  const std::scoped_lock lock{status_mutex_};
  return reason_;
}

Duration DiskStore::patience(std::string_view key) const {
  // What is in the page cache may still come.
  constexpr Duration in_a_stall = 100ms;
  if (!is_open_) return 0s;
  return have_reads_stalled_ || (has_hung() && is_behind_change(hashes_of(key).url_hash)) ? in_a_stall : disk_timeout;
}

}  // namespace translucent::cache
