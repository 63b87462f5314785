#include "cache/store/disk/disk_store.h"

#include <sys/stat.h>

#include "cache/body/memory_body.h"
#include "cache/policy/privacy.h"
#include "cache/store/disk/disk_write.h"
#include "cache/store/disk/upgrade.h"
#include "cache/store/key.h"
#include "cache/store/store.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// Up to here a body is read and checked whole before any of it is sent. A slice is this large.
constexpr std::uint64_t largest_small_body = mebibyte;
/// With more jobs than this waiting, the disk is not offered new work.
constexpr std::size_t busy_backlog = 8192;
/// With more than this, it has hung. Changes are dropped then, and with them all that they might have outdated.
constexpr std::size_t max_backlog = 200'000;
/// With more URLs than this that it has failed to remove, the whole store is given up.
constexpr std::size_t max_hidden = 4096;

/// With a floor for small machines, where a disk's queue is as deep as on large ones.
std::size_t for_each_core(std::size_t count, std::size_t at_least) {
  return std::max(count * std::thread::hardware_concurrency(), at_least);
}

/// Null if it is damaged. If memory is short, it is checked and left on disk.
std::shared_ptr<const Body> read_small_body(const std::shared_ptr<const BodyFile>& file, MemoryStore& memory,
                                            DirectReader& direct) {
  const std::uint64_t size = file->size();
  const auto body = std::make_shared<MemoryBody>(memory.account(), size);
  if (size <= BodyFile::small_buffer_size) {
    memory.reserve_over_budget(body->reservation(), size);
  } else if (!memory.reserve_for_reader(body->reservation(), MemoryBody::footprint_of(size))) {
    return file->read({0, size}) ? file : nullptr;
  }
  const auto read = [&](std::span<char> pages) { return file->read_all(pages, direct); };
  if (body->lies_in_pages()) return body->fill(read) ? body : nullptr;

  std::string bytes(size, '\0');
  if (!file->read_blocks(0, bytes)) return nullptr;
  body->append(std::make_shared<const std::string>(std::move(bytes)));
  return body;
}

bool has_size(const Descriptor& file, std::uint64_t size) {
  struct stat status {};
  return fstat(file.get(), &status) == 0 && std::cmp_equal(status.st_size, size);
}

}  // namespace

struct DiskStore::Located {
  Index::Entry entry;
  std::optional<Record> record;
  bool has_other_variants = false;
};

DiskStore::DiskStore(DiskSettings settings, http::Identity identity, MemoryStore& memory, Metrics& metrics)
    : settings_{std::move(settings)},
      identity_{std::move(identity)},
      memory_{memory},
      directory_{settings_.directory},
      use_counts_{settings_.size},
      failures_{
          metrics.counter("cache_disk_failures_total", "Reads and writes that the disk failed or had no room for.")},
      damaged_objects_{metrics.counter("cache_disk_damaged_objects_total", "Objects dropped for a failed check.")},
      index_resets_{metrics.counter("cache_disk_resets_total", "Times that a damaged index emptied the store.")},
      reader_indexes_{directory_.index_file(), IndexWriter::log_size_for(settings_), for_each_core(1, 4)},
      readers_{for_each_core(4, 64)},
      body_writers_{for_each_core(1, 8)} {
  metrics.gauge("cache_disk_bytes", "The part of --disk-size in use.", [this] { return usage_.bytes.load(); });
  metrics.gauge("cache_disk_objects", "Responses and slices stored on disk.", [this] { return usage_.objects.load(); });

  // Files that no index knows would never be evicted.
  std::error_code absent;
  if (file_size(directory_.index_file(), absent) == 0 || absent == std::errc::no_such_file_or_directory) {
    directory_.wipe();
  }
  cleaner_.post([this](std::size_t) { directory_.empty_trash(is_stopping_); });
  write([](IndexWriter& writer) { writer.make_room(0); });  // The size may have been lowered.
  upgrade_from(0);
}

DiskStore::~DiskStore() {
  is_stopping_ = true;
  retry_removals();
  readers_.finish();
  // A body's turns pass between two queues, so neither may end before it is written.
  while (const unsigned count = bodies_being_written_) bodies_being_written_.wait(count);
  body_writers_.finish();
  writer_.finish();
  cleaner_.finish();
}

void DiskStore::write(std::function<void(IndexWriter&)> work, std::function<void(bool)> after) {
  writer_.post([this, work = std::move(work), after = std::move(after)](std::size_t) {
    const bool succeeded = attempt(work);
    if (after) after(succeeded);
  });
}

bool DiskStore::attempt(const std::function<void(IndexWriter&)>& work) {
  working_since_ = Clock::now();
  bool succeeded = false;
  try {
    if (must_reset_index_) reset_index();
    if (must_reset_index_) throw IndexError{"the index cannot be removed", false};
    if (!index_writer_) index_writer_.emplace(settings_, directory_, use_counts_, usage_, journal_);
    work(*index_writer_);
    succeeded = true;
  } catch (const IndexError& failure) {
    // To SQLite, a file that it may not write looks like one with a damaged header.
    const Result<> usable = failure.is_damage ? directory_.check_access() : Result<>{};
    last_failure_ = usable ? failure.what() : usable.error().message;
    if (failure.is_damage && usable) {
      reset_index();
    } else {
      report_failure(last_failure_);
    }
    if (!usable) close_index();
  }
  working_since_ = Instant::max();
  return succeeded;
}

void DiskStore::change(std::string_view key, DiskChange change, bool is_urgent) {
  if (writer_.backlog() > max_backlog) {
    must_reset_index_ = true;
    return;
  }
  const std::uint64_t url_hash = Index::hash_of(url_in(key));
  changes_.add(url_hash, std::move(change));
  writer_.post([this, url_hash](std::size_t) { make_changes(url_hash); }, is_urgent);
}

void DiskStore::replace(std::string_view key, DiskChange change, bool is_urgent) {
  const std::string url{url_in(key)};
  change.work = [this, url, work = std::move(change.work)](IndexWriter& writer) {
    remove_hidden(writer, url);
    work(writer);
  };
  change.after = [this, url, after = std::move(change.after)](bool succeeded) {
    if (!succeeded) {
      const std::scoped_lock lock{hidden_mutex_};
      if (hidden_.size() < max_hidden) hidden_.insert(url);
      if (!hidden_.contains(url)) must_reset_index_ = true;
    }
    if (after) after(succeeded);
  };
  this->change(key, std::move(change), is_urgent);
}

void DiskStore::make_changes(std::uint64_t url_hash) {
  while (const auto change = changes_.next(url_hash)) {
    const bool succeeded = attempt(change->work);
    if (change->after) change->after(succeeded);
    changes_.finish(url_hash);
  }
}

bool DiskStore::is_changing(std::string_view key) const {
  return changes_.has(Index::hash_of(url_in(key)));
}

bool DiskStore::is_hidden(std::string_view key) {
  const std::scoped_lock lock{hidden_mutex_};
  return hidden_.contains(url_in(key));
}

void DiskStore::remove_hidden(IndexWriter& writer, const std::string& url) {
  if (!is_hidden(url)) return;
  writer.erase(url, true);
  const std::scoped_lock lock{hidden_mutex_};
  hidden_.erase(url);
}

void DiskStore::retry_removals() {
  const std::scoped_lock lock{hidden_mutex_};
  if (writer_.backlog() > max_hidden && !is_stopping_) return;
  for (const std::string& url : hidden_) write([this, url](IndexWriter& writer) { remove_hidden(writer, url); });
}

void DiskStore::upgrade_from(std::int64_t id) {
  write([this, id](IndexWriter& writer) {
    if (const auto next = writer.upgrade_from(id); next && !is_stopping_) upgrade_from(*next);
  });
}

void DiskStore::close_index() {
  index_writer_.reset();
  reader_indexes_.close_all();
}

void DiskStore::reset_index() {
  must_reset_index_ = true;  // No reader opens the index meanwhile.
  close_index();
  if (!directory_.wipe()) return;
  log::warning("the index in {} is damaged, so the store starts empty", settings_.directory);
  index_resets_.Increment();
  usage_.bytes = usage_.objects = 0;
  journal_.stop();
  must_reset_index_ = false;
  cleaner_.post([this](std::size_t) { directory_.empty_trash(is_stopping_); });
}

void DiskStore::read(const std::string& key, std::function<void(Index&)> query, std::function<void()> read_files,
                     std::function<void()> done) {
  const bool is_behind_change = is_changing(key);
  if ((is_behind_change ? writer_ : readers_).backlog() > 2 * busy_backlog) return done();
  if (is_behind_change) {
    const auto look = [this, key, query = std::move(query), read_files = std::move(read_files)](IndexWriter& writer) {
      if (!is_hidden(key)) query(writer.index());
      read_files();
    };
    return change(key, {.work = look, .after = [done = std::move(done)](bool) { done(); }, .is_look_up = true});
  }

  readers_.post([this, key, query = std::move(query), read_files = std::move(read_files),
                 done = std::move(done)](std::size_t thread) mutable {
    try {
      reader_indexes_.use([&] { return !must_reset_index_ && !is_hidden(key); }, query);
      read_files();
    } catch (const IndexError& failure) {
      // The changing thread looks for itself: it may have replaced the index since.
      write([key](IndexWriter& writer) { writer.index().rows_of_key(key); });
      if (!failure.is_damage) report_failure(failure.what());
    }
    query = {};
    read_files = {};
    readers_.report_soon(thread, std::move(done));
  });
}

void DiskStore::find(const std::string& key, const http::Fields& request, LookUpDepth need,
                     std::function<void(Found)> done) {
  const auto state = std::make_shared<std::pair<Located, Found>>();
  read(
      key, [=, this](Index& index) { state->first = locate(index, key, request, need); },
      [=, this] { state->second = open(std::move(state->first), need); },
      [state, done = std::move(done)] { done(std::move(state->second)); });
}

void DiskStore::keys_of(const std::string& url, std::function<void(const std::vector<std::uint64_t>&)> done) {
  const auto hashes = std::make_shared<std::vector<std::uint64_t>>();
  const auto collect = [=](Index& index) {
    for (const Index::Entry& entry : index.entries_of_url(url)) hashes->push_back(entry.key_hash);
  };
  read(
      url, collect, [] {}, [hashes, done = std::move(done)] { done(*hashes); });
}

void DiskStore::list(std::int64_t from, std::function<void(Listing)> done) {
  constexpr std::size_t page = 4096;
  const auto listing = std::make_shared<Listing>();
  const auto read = [=](IndexWriter& writer) {
    listing->url_hashes = writer.index().url_hashes(from, page);
    if (listing->url_hashes.size() == page) listing->next = listing->url_hashes.back();
  };
  write(read, [listing, done = std::move(done)](bool succeeded) {
    listing->has_failed = !succeeded;
    done(std::move(*listing));
  });
}

void DiskStore::list_objects(std::int64_t from_id, std::function<void(CataloguePage)> done) {
  constexpr std::size_t page_size = 1000;
  const auto page = std::make_shared<CataloguePage>(CataloguePage{.is_on_disk = true});
  const auto read = [=](IndexWriter& writer) {
    const auto rows = writer.index().rows_from(from_id, page_size);
    for (const Index::Row& row : rows) {
      const auto record = Record::decode(row.record);
      if (record) {
        page->items.push_back({record->key, record->response.head.status, record->body_size, record->response.freshness,
                               record->provenance.url});
      }
    }
    if (rows.size() == page_size) page->next = rows.back().id + 1;
  };
  write(read, [page, done = std::move(done)](bool succeeded) {
    page->has_failed = !succeeded;
    done(std::move(*page));
  });
}

DiskStore::Located DiskStore::locate(Index& index, const std::string& key, const http::Fields& request,
                                     LookUpDepth need) {
  bool has_other_variants = false;
  for (const Index::Row& row : index.rows_of_key(key)) {
    auto record = Record::decode(row.record);
    if (!record) report_damage(row.id, key);
    if (!record || record->key != key) continue;
    if (index.has_old_records() && !upgrade(*record, settings_.shares_cookies)) continue;
    if (!settings_.shares_cookies) policy::take_personal_fields(record->response.head.fields);
    const policy::Variant& variant = record->response.variant;
    if (need == LookUpDepth::any_head ? !variant.is_anonymous() : !variant.suits(request)) {
      has_other_variants = true;
      continue;
    }
    return {row, std::move(record)};
  }
  return {.has_other_variants = has_other_variants};
}

Found DiskStore::open(Located located, LookUpDepth need) {
  if (!located.record) return {.has_other_variants = located.has_other_variants};
  Record& record = *located.record;
  auto body = need == LookUpDepth::body ? open_body(located.entry.id, record) : nullptr;
  if (need == LookUpDepth::body && !body) return {};
  if (body) use_counts_.note_use(located.entry.key_hash);
  return {{Head::make(std::move(record.response), identity_, record.provenance), std::move(body)}};
}

std::shared_ptr<const Body> DiskStore::open_body(std::int64_t row, const Record& record) {
  Descriptor file = directory_.open_object(row);
  if (!file && (errno == EMFILE || errno == ENFILE || errno == ENOMEM || errno == EACCES || errno == EPERM)) {
    report_failure(errno_text());
    return nullptr;
  }
  // A row is there an instant before its file.
  if (!file && is_changing(record.key)) return nullptr;
  // A small body is read whole, which shows the same.
  const bool is_small = record.body_size <= largest_small_body;
  if (!file || (!is_small && !has_size(file, BodyLayout::file_size_for(record.body_size)))) {
    report_damage(row, record.key);
    return nullptr;
  }

  const std::uint64_t id = record.provenance.body_id;
  const auto checked =
      !is_small && record.layout == BodyLayout{} ? checked_ranges_.of(id, file, WallClock::now()) : nullptr;
  const auto body = std::make_shared<BodyFile>(id, readers_, memory_, BodyFile::usual_timeout, record.layout);
  body->attach(
      std::move(file), record.body_size, [this, row, key = record.key] { report_damage(row, key); }, checked);
  if (is_small) return read_small_body(body, memory_, direct_reader_);
  // Of a large body, the first block shows whether this is the right file at all.
  const bool is_known = checked && checked->reach_from(0, Clock::now()) > 0;
  return is_known || body->read({0, BodyFile::block_size}) ? body : nullptr;
}

void DiskStore::report_damage(std::int64_t row, std::string_view key) {
  change(key, {[this, row](IndexWriter& writer) {
           // If the row has gone, its file was evicted between the look-up and the read, and was never damaged.
           if (!writer.remove_row(row)) return;
           damaged_objects_.Increment();
           damage_log_.warning("dropped a damaged object from {}; it will be fetched again", settings_.directory);
         }});
}

void DiskStore::report_failure(std::string_view reason) {
  failures_.Increment();
  failure_log_.warning("cannot use {} for now, so responses pass through: {}", settings_.directory, reason);
}

std::unique_ptr<StoreWrite> DiskStore::begin(const std::string& key, std::shared_ptr<const Head> head,
                                             std::optional<std::uint64_t> length, Waker waker) {
  if (BodyLayout::file_size_for(length.value_or(0)) >= IndexWriter::capacity_for(settings_)) return nullptr;
  const bool has_hung = working_since_.load() < Clock::now() - disk_timeout;
  const bool is_overloaded = queued_bytes_ > 2 * max_queued_bytes + memory_.capacity() / 2;
  if (has_hung || is_overloaded || writer_.backlog() > busy_backlog) {
    report_failure("the disk does not keep up");
    return nullptr;
  }
  return std::make_unique<DiskWrite>(*this, Record{key, *head, head->provenance}, length, std::move(waker));
}

void DiskStore::update(const std::string& key, const std::shared_ptr<const Head>& head) {
  change(key, {[key, head](IndexWriter& writer) { writer.update({key, *head, head->provenance}); }});
}

void DiskStore::forget(const std::string& key) {
  replace(key, {[key](IndexWriter& writer) { writer.erase(key, false); }});
}

void DiskStore::erase(const std::string& url, std::function<void(Result<bool>)> done) {
  // What is on its way to the disk would only be removed again.
  const auto was_there = std::make_shared<bool>(changes_.abandon_bodies(Index::hash_of(url)) || is_hidden(url));
  const auto remove = [url, was_there](IndexWriter& writer) { *was_there = writer.erase(url, true) || *was_there; };
  const auto report = [this, was_there, done = std::move(done)](bool succeeded) {
    done(succeeded ? Result<bool>{*was_there} : Error{last_failure_});
  };
  replace(url, {remove, report}, true);  // A client is waiting.
}

}  // namespace translucent::cache
