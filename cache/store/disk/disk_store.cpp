#include "cache/store/disk/disk_store.h"

#include "cache/body/memory_body.h"
#include "cache/policy/privacy.h"
#include "cache/store/disk/rebuild.h"
#include "cache/store/disk/upgrade.h"
#include "cache/store/key.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// Up to here a body is read and checked whole before any of it is sent. A slice is this large.
constexpr std::uint64_t largest_small_body = mebibyte;

/// With a floor for small machines, where a disk's queue is as deep as on large ones.
std::size_t for_each_core(std::size_t count, std::size_t at_least) {
  return std::max(count * std::thread::hardware_concurrency(), at_least);
}

/// Null if it cannot be read. If memory is short, it is checked and left on disk.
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

}  // namespace

struct DiskStore::Located {
  Index::Entry entry;
  std::optional<Record> record;
  bool has_other_variants = false;
};

DiskStore::DiskStore(DiskSettings settings, http::Identity identity, MemoryStore& memory, Journal& journal, Pins& pins,
                     Metrics& metrics, OnOpen on_open)
    : settings_{std::move(settings)},
      identity_{std::move(identity)},
      memory_{memory},
      journal_{journal},
      pins_{pins},
      on_open_{std::move(on_open)},
      directory_{settings_.directory},
      failures_{
          metrics.counter("cache_disk_failures_total", "Reads and writes that a disk failed or had no room for.")},
      own_failures_{metrics.counter("cache_dir_failures_total",
                                    "Reads and writes that this disk failed or had no room for.", "dir", directory())},
      damaged_objects_{metrics.counter("cache_disk_damaged_objects_total", "Objects dropped for a failed check.")},
      index_resets_{metrics.counter("cache_disk_resets_total", "Times that a damaged index was rebuilt.")},
      reader_indexes_{directory_.index_file(), for_each_core(1, 4)},
      readers_{for_each_core(4, 64)},
      body_writers_{for_each_core(1, 8)} {
  metrics.gauge(
      "cache_dir_up", "0 while this disk is full, failing, stalled or missing.",
      [this] { return state() == DiskState::up; }, "dir", directory());
  metrics.gauge(
      "cache_dir_bytes", "The part of this disk's size in use.", [this] { return usage_.bytes.load(); }, "dir",
      directory());
}

void DiskStore::write(std::function<void(IndexWriter&)> work, std::function<void(bool)> after) {
  writer_.post([this, work = std::move(work), after = std::move(after)](std::size_t) {
    const bool succeeded = attempt(work);
    if (after) after(succeeded);
  });
}

bool DiskStore::attempt(const std::function<void(IndexWriter&)>& work) {
  if (!is_open_) {
    last_failure_ = reason();
    return false;
  }
  const Instant start = Clock::now();
  bool succeeded = false;
  try {
    work(index_writer());
    succeeded = true;
  } catch (const IndexError& failure) {
    // To SQLite, a file that it may not write looks like one with a damaged header.
    const Result<> usable = failure.is_damage ? directory_.check_access() : Result<>{};
    last_failure_ = usable ? failure.what() : usable.error().message;
    report_failure(last_failure_);
    if (failure.is_damage && usable) rebuild_ = Rebuild::for_damage;
    if (failure.is_damage) index_writer_.reset();
    if (!usable) reader_indexes_.close_all([] {});
  }
  if (rebuild_ != Rebuild::needless && start >= next_rebuild_ && !is_stopping_) rebuild();
  return succeeded;
}

IndexWriter& DiskStore::index_writer() {
  if (index_writer_) return *index_writer_;
  if (has_next_index_ && !directory_.adopt_next_index()) throw IndexError{errno_text()};
  has_next_index_ = false;
  index_writer_.emplace(settings_in_bytes(), directory_, concealer_, *use_counts_, usage_, journal_, pins_,
                        std::exchange(saved_totals_, {}));
  if (index_writer_->index().format() != store_format && rebuild_ == Rebuild::needless) rebuild_ = Rebuild::for_format;
  return *index_writer_;
}

DiskSettings DiskStore::settings_in_bytes() const {
  DiskSettings settings = settings_;
  settings.size = {size_};
  return settings;
}

void DiskStore::rebuild() {
  const Instant start = Clock::now();
  index_writer_.reset();
  try {
    const std::size_t lost = rebuild_index(directory_, settings_in_bytes(), concealer_, is_stopping_);
    reader_indexes_.close_all([this] { has_next_index_ = !directory_.adopt_next_index(); });
    journal_.stop();
    if (rebuild_.exchange(Rebuild::needless) == Rebuild::for_damage) {
      log::warning("rebuilt the damaged index in {}; objects lost: {}", settings_.directory, lost);
      index_resets_.add();
    } else {
      log::info("upgraded the store in {} to format {}", settings_.directory, store_format);
    }
    index_writer();
  } catch (const IndexError& failure) {
    directory_.discard_draft_index();
    report_failure(failure.what());
    // The old index serves meanwhile, so trying must not take most of this thread's time.
    next_rebuild_ = Clock::now() + 1s + 10 * (Clock::now() - start);
  }
}

void DiskStore::change(std::uint64_t url_hash, DiskChange change, bool is_urgent) {
  changes_.add(url_hash, std::move(change));
  writer_.post([this, url_hash](std::size_t) { make_changes(url_hash); }, is_urgent);
}

void DiskStore::remove(KeyHashes key, OwedRemovals::Removal removal, std::function<void(Result<>)> done) {
  if (!is_open_ || backlog() > backlog_for_removals) {
    changes_.abandon_bodies(key.url_hash);
    condemned_.add(key.key_hash);
    if (done) done(Error{is_open_ ? std::string{too_slow} : reason()});
    return;
  }
  const bool is_awaited = static_cast<bool>(done);
  const auto after = [this, key, removal, done = std::move(done)](bool succeeded) {
    if (!succeeded) owed_.add(key.url_hash, removal);
    if (done) done(succeeded ? Result<>{} : Error{last_failure_});
  };
  change(key.url_hash, {std::move(removal), after}, is_awaited);
}

void DiskStore::make_changes(std::uint64_t url_hash) {
  while (const auto change = changes_.next(url_hash)) {
    const bool succeeded = attempt([&](IndexWriter& writer) {
      owed_.settle(url_hash, writer);
      change->work(writer);
    });
    if (change->after) change->after(succeeded);
    changes_.finish(url_hash);
  }
}

void DiskStore::retry_removals() {
  if (!is_open_) return;
  for (const std::uint64_t url : owed_.urls()) attempt([&](IndexWriter& writer) { owed_.settle(url, writer); });
  if (rebuild_ != Rebuild::needless || has_next_index_) attempt([](IndexWriter&) {});
  if (condemned_.count() > 0 && !std::exchange(is_removing_condemned_, true)) remove_condemned(condemned_.count(), {});
}

// A page at a time, so that other changes get their turn.
void DiskStore::remove_condemned(std::uint64_t count, std::optional<KeyHashes> from) {
  const bool succeeded = attempt(
      [&](IndexWriter& writer) { from = writer.erase_if([this](KeyHashes key) { return is_condemned(key); }, from); });
  if (succeeded && from) return writer_.post([=, this](std::size_t) { remove_condemned(count, from); });
  is_removing_condemned_ = false;
  if (succeeded) condemned_.clear(count);
  if (succeeded && is_stopping_) retry_removals();
}

void DiskStore::read(const std::string& key, std::function<void(Index&)> query, std::function<void()> read_files,
                     std::function<void()> done) {
  const std::uint64_t url_hash = hash_of(url_in(key));
  const bool has_to_queue = is_behind_change(url_hash);
  if (!is_open_ || (has_to_queue ? queued() : readers_.backlog()) > backlog_for_look_ups) return done();
  if (has_to_queue) {
    const auto look = [query = std::move(query), read_files = std::move(read_files)](IndexWriter& writer) {
      query(writer.index());
      read_files();
    };
    return change(url_hash, {.work = look, .after = [done = std::move(done)](bool) { done(); }, .is_look_up = true});
  }

  readers_.post([this, key, query = std::move(query), read_files = std::move(read_files),
                 done = std::move(done)](std::size_t thread) mutable {
    try {
      reader_indexes_.use([this] { return is_open_ && !has_next_index_; }, query);
      read_files();
    } catch (const IndexError& failure) {
      // The changing thread looks for itself: it may have replaced the index since.
      if (failure.is_damage && backlog() < backlog_for_look_ups) {
        write([key](IndexWriter& writer) { writer.index().rows_of_key(key); });
      }
      if (!failure.is_damage) report_failure(failure.what());
    }
    query = {};
    read_files = {};
    readers_.report_soon(thread, std::move(done));
  });
}

void DiskStore::find(const std::string& key, const http::Fields& request, LookUpDepth need, Answer<Found> done) {
  const auto state = std::make_shared<std::pair<Located, Found>>();
  read(
      key, [=, this](Index& index) { state->first = locate(index, key, request, need); },
      [=, this] { state->second = read_object(std::move(state->first), need); },
      [state, done = std::move(done)] { done(std::move(state->second)); });
}

void DiskStore::keys_of(const std::string& url, Answer<std::vector<std::uint64_t>> done) {
  const auto hashes = std::make_shared<std::vector<std::uint64_t>>();
  const auto collect = [=](Index& index) {
    for (const Index::Entry& entry : index.entries_under(hashes_of(url))) hashes->push_back(entry.key_hash);
  };
  read(
      url, collect, [] {}, [hashes, done = std::move(done)] { done(*hashes); });
}

void DiskStore::list(std::int64_t from, Index::Rows rows, Answer<Listing> done) {
  constexpr std::size_t page = 4096;
  const auto listing = std::make_shared<Listing>();
  const auto read = [=](IndexWriter& writer) {
    listing->url_hashes = writer.index().url_hashes(rows, from, page);
    if (listing->url_hashes.size() == page) listing->next = listing->url_hashes.back();
  };
  write(read, [listing, done = std::move(done)](bool succeeded) {
    listing->has_failed = !succeeded;
    done(std::move(*listing));
  });
}

void DiskStore::list_objects(std::int64_t from_id, Answer<CataloguePage> done) {
  constexpr std::size_t page_size = 1000;
  const auto page = std::make_shared<CataloguePage>(CataloguePage{.tier = TierKind::disk});
  const auto unlisted = [this](std::string_view why) {
    return CataloguePage{.tier = TierKind::disk,
                         .failure = fmt::format("the disk {} cannot be listed: {}", directory(), why)};
  };
  if (!answers()) return done(unlisted(reason()));
  const auto read = [=, this](IndexWriter& writer) {
    const auto rows = writer.index().rows_from(from_id, page_size);
    for (const Index::Row& row : rows) {
      const auto record = Record::decode(row.record);
      if (record) {
        page->items.push_back({listed_key(record->key, row.url_hash), record->response.head.status, record->body_size,
                               record->response.freshness, record->provenance.url});
      }
    }
    if (rows.size() == page_size) page->next = rows.back().id + 1;
  };
  write(read, [=, this, done = std::move(done)](bool succeeded) {
    done(succeeded ? std::move(*page) : unlisted(last_failure_));
  });
}

std::string DiskStore::listed_key(const std::string& key, std::uint64_t url_hash) {
  const std::string_view url = url_in(key);
  const auto known = url.find('?') == url.npos ? std::nullopt : memory_.url_with(url_hash);
  return known ? *known + key.substr(url.size()) : concealer_.listed(key, url_hash);
}

std::optional<std::uint64_t> DiskStore::url_hash_in(std::string_view listed_url) const {
  const std::scoped_lock lock{status_mutex_};
  return is_open_ ? concealer_.url_hash_in(listed_url) : std::nullopt;
}

DiskStore::Located DiskStore::locate(Index& index, const std::string& key, const http::Fields& request,
                                     LookUpDepth need) {
  bool has_other_variants = false;
  for (const Index::Row& row : index.rows_of_key(key)) {
    if (is_condemned(row)) continue;
    auto record = Record::decode(row.record);
    if (!record) report_damage(row);
    if (!record || !concealer_.reveal(*record, url_in(key)) || record->key != key) continue;
    if (index.format() == 1 && !upgrade(*record, settings_.shares_cookies)) continue;
    if (!settings_.shares_cookies) policy::take_personal_fields(record->response.head.fields);
    policy::Variant& variant = record->response.variant;
    if (need == LookUpDepth::any_head ? !variant.is_anonymous() : !concealer_.reveal_if_suited(variant, request)) {
      has_other_variants = true;
      continue;
    }
    return {row, std::move(record)};
  }
  return {.has_other_variants = has_other_variants};
}

Found DiskStore::read_object(Located located, LookUpDepth need) {
  if (!located.record) return {.has_other_variants = located.has_other_variants};
  Record& record = *located.record;
  std::shared_ptr<const Body> body;
  if (need == LookUpDepth::body) {
    body = open_body(located.entry, record);
    if (!body) return {};
    use_counts_->note_use(located.entry.key_hash);
  } else if (record.body_size == 0 && !open_body(located.entry, record)) {
    // A name is used with no body, and a power cut can bring back the row of one that was purged, but not its file.
    return {};
  }
  return {{Head::make(std::move(record.response), identity_, record.provenance), std::move(body)}};
}

std::shared_ptr<const Body> DiskStore::open_body(const Index::Entry& entry, const Record& record) {
  Descriptor file = directory_.open_object(entry.id);
  if (!file) {
    errno == ENOENT || errno == ENOTDIR ? report_damage(entry) : report_failure(errno_text());
    return nullptr;
  }
  // A small body is read whole, which shows the same.
  const bool is_small = record.body_size <= largest_small_body;
  const auto stamp = is_small ? std::nullopt : FileStamp::of(file);
  if (stamp && stamp->size != BodyLayout::file_size_for(record.body_size)) {
    report_damage(entry);
    return nullptr;
  }

  const std::uint64_t id = record.provenance.body_id;
  const auto checked =
      !is_small && record.layout == BodyLayout{} ? checked_ranges_.of(id, file, WallClock::now()) : nullptr;
  const auto body = std::make_shared<BodyFile>(id, readers_, memory_, BodyFile::usual_timeout, record.layout);
  body->attach(
      std::move(file), record.body_size, [this, entry, id](ReadFault fault) { report_fault(entry, id, fault); },
      checked);
  if (is_small) return read_small_body(body, memory_, direct_reader_);

  // A bad sector has to make a miss, or every client would be cut short there and the body never replaced.
  std::unique_lock lock{unreadable_mutex_};
  const http::ByteRange* const failed = unreadable_.find(id);
  const auto doubtful = failed != nullptr ? std::optional{*failed} : std::nullopt;
  lock.unlock();
  if (doubtful && !body->read(*doubtful)) return nullptr;
  // Of a large body, the first block shows whether this is the right file at all.
  const bool is_known = checked && checked->reach_from(0, Clock::now()) > 0;
  return is_known || body->read({0, BodyFile::block_size}) ? body : nullptr;
}

void DiskStore::report_fault(const Index::Entry& entry, std::uint64_t body_id, ReadFault fault) {
  if (fault.code == 0) return report_damage(entry);
  report_failure(errno_text(fault.code));
  const std::scoped_lock lock{unreadable_mutex_};
  unreadable_[body_id] = fault.range;
}

void DiskStore::report_damage(const Index::Entry& entry) {
  if (!is_open_ || backlog() > backlog_for_look_ups) return;  // The next look-up finds it again.
  change(entry.url_hash, {[this, id = entry.id](IndexWriter& writer) {
           // If the row has gone, its file was evicted between the look-up and the read, and was never damaged.
           if (!writer.remove_row(id)) return;
           damaged_objects_.add();
           damage_log_.warning("dropped a damaged object from {}; it will be fetched again", settings_.directory);
         }});
}

void DiskStore::report_failure(std::string_view reason) {
  failures_.add();
  own_failures_.add();
  has_failed_lately_ = true;
  failure_log_.warning("cannot use {} for now, so responses pass through: {}", settings_.directory, reason);
}

void DiskStore::update(const std::string& key, const Object& object) {
  if (backlog() > backlog_for_look_ups) return;  // The old head only makes for another validation.
  change(hash_of(url_in(key)), {[key, head = object.head](IndexWriter& writer) {
           writer.update({key, *head, head->provenance});
         }});
}

void DiskStore::remove_outdated_by(const Replacement& response, bool is_certain) {
  if (!is_certain && backlog() > backlog_for_look_ups) return;
  const KeyHashes key = hashes_of(response.key);
  remove(key, [response](IndexWriter& writer) { writer.remove_outdated_by(response); });
}

void DiskStore::remove_replaced_by(const Replacement& response) {
  remove(hashes_of(response.key), [response](IndexWriter& writer) { writer.remove_replaced_by(response); });
}

void DiskStore::forget(const std::string& key) {
  const KeyHashes hashes = hashes_of(key);
  remove(hashes, [hashes](IndexWriter& writer) { writer.erase(hashes); });
}

void DiskStore::erase(std::uint64_t url_hash, Answer<Erased> done) {
  const KeyHashes url{url_hash, url_hash};
  // What is on its way to the disk would only be removed again.
  const auto was_there = std::make_shared<bool>(changes_.abandon_bodies(url_hash) || owed_.has(url_hash));
  remove(
      url, [url, was_there](IndexWriter& writer) { *was_there = writer.erase(url) || *was_there; },
      [this, was_there, done = std::move(done)](const Result<>& result) {
        done(result ? Result<bool>{*was_there}
                    : error("the disk {} refuses the purge: {}", directory(), result.error().message));
      });
}

}  // namespace translucent::cache
