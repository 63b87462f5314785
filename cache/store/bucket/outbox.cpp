#include "cache/store/bucket/outbox.h"

#include <sys/resource.h>

namespace translucent::cache::bucket {
namespace {

constexpr std::size_t max_uploads = 4096;
constexpr std::size_t max_optional_changes = 4 * max_uploads;
constexpr std::size_t max_changes = 8 * max_uploads;
constexpr unsigned max_upload_failures = 3;
constexpr Duration longest_held_in_outage = 5min;

/// A body on disk holds a descriptor, and clients need theirs more.
std::size_t most_bodies() {
  rlimit descriptors{};
  getrlimit(RLIMIT_NOFILE, &descriptors);
  return std::min<std::size_t>(max_uploads, descriptors.rlim_cur / 4);
}

bool makes_needless(const Change& later, const Change& earlier) {
  if (later.kind == Change::Kind::remove) return later.covers(earlier.key);
  if (earlier.kind == Change::Kind::remove || later.key.key_hash != earlier.key.key_hash) return false;
  const bool is_as_good = later.kind == Change::Kind::store || later.kind == earlier.kind;
  return is_as_good && later.response.head->variant.key() == earlier.response.head->variant.key();
}

void tell(const std::vector<Answer<Erased>>& waiting, const Erased& erased) {
  for (const Answer<Erased>& done : waiting) done(erased);
}

}  // namespace

Outbox::Outbox(Connection& connection, Metrics& metrics)
    : connection_{connection},
      max_bodies_{most_bodies()},
      uploads_{metrics.counter("cache_bucket_uploads_total", "Responses for the bucket.", "result", "written")},
      dropped_uploads_{
          metrics.counter("cache_bucket_uploads_total", "Responses for the bucket.", "result", "dropped")} {
  metrics.gauge("cache_bucket_waiting_changes", "Uploads and removals that the bucket has yet to get.",
                [this] { return size_.load(); });
}

Outbox::~Outbox() {
  connection_.stop();
  std::unique_lock lock{mutex_};
  for (const auto& [url_hash, line] : lines_) line.front().change->is_cancelled = true;
  lock.unlock();
  small_writers_.finish();
  large_writers_.finish();
}

void Outbox::add(const std::shared_ptr<Change>& change, Answer<Erased> done) {
  const bool is_removal = change->kind == Change::Kind::remove;
  Item item{change};
  if (done) item.waiting.push_back(std::move(done));

  std::unique_lock lock{mutex_};
  Line& line = lines_[change->key.url_hash];
  supersede(line, item);
  count_body(*change, 1);
  if (change->is_upload() && !has_room_for_body(*change)) drop_body(*change);
  const bool is_taken = size_ < (is_removal ? max_changes : max_optional_changes);
  std::vector<Answer<Erased>> refused;
  if (is_taken) {
    ++size_;
    line.push_back(std::move(item));
    if (is_removal) line.front().next_try = {};
    if (!connection_.is_up()) refused = take_waiting(line);
  } else {
    if (change->is_upload()) drop_body(*change);
    never_served_.add(change->key.url_hash);
    refused = std::move(item.waiting);
  }
  line.empty() ? static_cast<void>(lines_.erase(change->key.url_hash)) : start_next(line);
  lock.unlock();

  if (!refused.empty()) tell(refused, Error{is_taken ? connection_.reason() : "it does not keep up"});
}

void Outbox::supersede(Line& line, Item& later) {
  for (auto item = line.begin(); item != line.end();) {
    // A validation must not call off the upload of the body that it is about.
    const bool is_spared =
        item->is_running && (!item->change->is_upload() || later.change->kind == Change::Kind::renew);
    const bool is_needless = !is_spared && makes_needless(*later.change, *item->change);
    if (is_needless) item->change->is_cancelled = true;
    if (!is_needless || item->is_running) {
      ++item;
      continue;
    }
    std::ranges::move(item->waiting, back_inserter(later.waiting));
    item = remove(line, item);
  }
}

// A body that memory has evicted still counts against its budget.
bool Outbox::has_room_for_body(const Change& change) const {
  const bool pins_too_much = change.body->is_in_memory() && bytes_in_memory_ > change.response.size &&
                             bytes_in_memory_ > connection_.memory().capacity() / 2;
  return bodies_ <= max_bodies_ && !pins_too_much && posted_ < max_optional_changes;
}

void Outbox::count_body(const Change& change, int sign) {
  if (!change.body) return;
  bodies_ += sign;
  if (change.body->is_in_memory()) bytes_in_memory_ += sign * change.response.size;
}

void Outbox::drop_body(Change& change) {
  count_body(change, -1);
  change.body.reset();
  change.kind = Change::Kind::outdate;
  dropped_uploads_.add();
}

Outbox::Line::iterator Outbox::remove(Line& line, Line::iterator item) {
  count_body(*item->change, -1);
  item->change->body.reset();
  --size_;
  return line.erase(item);
}

std::vector<Answer<Erased>> Outbox::take_waiting(Line& line) {
  std::vector<Answer<Erased>> all;
  for (Item& item : line) std::ranges::copy(std::exchange(item.waiting, {}), back_inserter(all));
  return all;
}

void Outbox::start_next(Line& line) {
  Item& next = line.front();
  if (next.is_posted || !connection_.is_up() || connection_.is_stopping() || Clock::now() < next.next_try) return;
  next.is_posted = true;
  ++posted_;
  const std::shared_ptr<Change>& change = next.change;
  JobQueue& writers =
      change->is_upload() && change->response.size > largest_small_body ? large_writers_ : small_writers_;
  const auto job = [this, change](std::size_t) {
    run(change);
    --posted_;
  };
  writers.post(job, change->kind == Change::Kind::remove);
}

void Outbox::run(const std::shared_ptr<Change>& change) {
  std::unique_lock lock{mutex_};
  if (change->is_cancelled) return;
  // It stays the first of its line, and the line stays, for as long as it is running.
  Line& line = lines_.at(change->key.url_hash);
  Item& item = line.front();
  item.is_running = item.is_posted = connection_.is_up();
  if (!item.is_running) return;
  lock.unlock();

  const s3::Outcome<Done> outcome = carry_out(*change, connection_);

  lock.lock();
  item.is_running = item.is_posted = false;
  const bool is_over = conclude(item, outcome);
  const std::vector<Answer<Erased>> waiting = is_over ? std::exchange(item.waiting, {}) : take_waiting(line);
  if (is_over) remove(line, line.begin());
  line.empty() ? static_cast<void>(lines_.erase(change->key.url_hash)) : start_next(line);
  lock.unlock();
  tell(waiting, outcome ? Erased{*outcome == Done::as_asked} : Error{outcome.error().message});
}

bool Outbox::conclude(Item& item, const s3::Outcome<Done>& outcome) {
  Change& change = *item.change;
  if (change.is_cancelled) return true;
  const bool has_written = outcome && *outcome == Done::as_asked && change.is_upload();
  if (has_written) uploads_.add();
  if (has_written) connection_.note_upload();
  if (!outcome) connection_.note_failed_change(outcome.error().message, change.is_upload());
  if (outcome && *outcome != Done::unread_body) return true;

  if (!outcome) item.next_try = Clock::now() + std::min<Duration>(1s * (1 << 2 * std::min(item.failures++, 3U)), 1min);
  if (change.is_upload() && (outcome || item.failures >= max_upload_failures)) drop_body(change);
  return false;
}

bool Outbox::hides(KeyHashes key) const {
  if (never_served_.has(key.url_hash)) return true;
  if (size_ == 0) return false;
  const std::scoped_lock lock{mutex_};
  const auto line = lines_.find(key.url_hash);
  return line != lines_.end() && std::ranges::any_of(line->second, [&](const Item& item) {
           return item.change->kind != Change::Kind::renew && item.change->covers(key);
         });
}

void Outbox::maintain() {
  const bool is_up = connection_.is_up();
  const Instant long_ago = Clock::now() - longest_held_in_outage;
  std::vector<Answer<Erased>> refused;
  std::unique_lock lock{mutex_};
  for (auto& [url_hash, line] : lines_) {
    start_next(line);
    if (is_up) continue;
    std::ranges::copy(take_waiting(line), back_inserter(refused));
    for (Item& item : line) {
      if (item.change->is_upload() && !item.is_running && item.added < long_ago) drop_body(*item.change);
    }
  }
  lock.unlock();
  if (!refused.empty()) tell(refused, Error{connection_.reason()});
}

}  // namespace translucent::cache::bucket
