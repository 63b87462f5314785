#include "cache/store/disk/disk_write.h"

#include <deque>

#include "cache/store/key.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::cache {

constexpr std::uint64_t bytes_per_turn = 256 * kibibyte;
/// What a queued chunk costs beside its bytes.
constexpr std::uint64_t queueing_cost = 128;
constexpr std::string_view no_room = "there is no room; see --disk-size and --disk-free";

/// What the queued jobs share. Only `failed`, `body` and the queue are touched from outside the changing thread.
struct DiskStore::DiskWrite::Writing final : PendingBody, std::enable_shared_from_this<Writing> {
  Writing(DiskStore& owner, Record begun, bool is_length_known, Waker fetch)
      : store{owner},
        record{std::move(begun)},
        has_length{is_length_known},
        waker{std::move(fetch)},
        body{std::make_shared<BodyFile>(record.provenance.body_id, store.readers_, store.memory_)} {}

  DiskStore& store;
  Record record;
  bool has_length;
  Waker waker;
  std::shared_ptr<BodyFile> body;
  std::atomic<bool> failed = false;

  mutable std::mutex queue_mutex;
  std::deque<Chunk> queue;
  bool has_turn_coming = false;
  std::string unwritten;
  std::uint64_t reserved = 0;
  bool has_file = false;

  void fail(std::string_view reason) {
    failed = true;
    store.report_failure(reason);
  }

  /// Writes the first `size` unwritten bytes.
  void flush(IndexWriter& writer, std::size_t size) {
    const std::uint64_t bytes = BodyFile::file_size_for(size);
    // A body that may yet prove too large must not cost all that is popular.
    const bool is_suspect = !has_length && reserved > store.settings_.size / 10;
    if (!writer.make_room(bytes, is_suspect ? IndexWriter::Victims::never_reused : IndexWriter::Victims::any)) {
      return fail(no_room);
    }
    reserved += bytes;
    store.usage_.incoming_bytes += bytes;

    if (!has_file) {
      Descriptor file = store.directory_.create_incoming(record.provenance.body_id);
      if (!file) return fail(errno_text());
      body->attach(std::move(file), 0);
      has_file = true;
    }
    if (!body->append(std::string_view{unwritten}.substr(0, size))) return fail(errno_text());
    unwritten.erase(0, size);
  }

  void take(IndexWriter& writer, std::string_view bytes) {
    if (failed) return;
    unwritten += bytes;
    if (unwritten.size() >= BodyFile::block_size) {
      flush(writer, unwritten.size() / BodyFile::block_size * BodyFile::block_size);
    }
  }

  bool is_settled() const override {
    const std::scoped_lock lock{queue_mutex};
    return queue.empty();
  }

  void abandon() override {
    failed = true;
    while (dequeue()) continue;
  }

  void enqueue(Chunk chunk) {
    const std::scoped_lock lock{queue_mutex};
    store.queued_bytes_ += chunk->size() + queueing_cost;
    queue.push_back(std::move(chunk));
    if (!std::exchange(has_turn_coming, true)) ask_for_turn();
  }

  Chunk dequeue() {
    const std::scoped_lock lock{queue_mutex};
    if (queue.empty()) return nullptr;
    Chunk chunk = std::move(queue.front());
    queue.pop_front();
    store.queued_bytes_ -= chunk->size() + queueing_cost;
    return chunk;
  }

  void ask_for_turn() {
    store.write([self = shared_from_this()](IndexWriter& writer) { self->take_turn(writer); },
                [self = shared_from_this()](bool succeeded) { self->end_turn(succeeded); });
  }

  void take_turn(IndexWriter& writer) {
    for (std::uint64_t taken = 0; taken < bytes_per_turn;) {
      const Chunk chunk = dequeue();
      if (!chunk) break;
      taken += chunk->size() + queueing_cost;
      take(writer, *chunk);
    }
  }

  void end_turn(bool succeeded) {
    if (!succeeded || failed) abandon();
    waker->wake();
    std::unique_lock lock{queue_mutex};
    has_turn_coming = !queue.empty();
    if (has_turn_coming) return ask_for_turn();
    lock.unlock();
    store.make_changes(Index::hash_of(url_in(record.key)));  // The commit may be waiting.
  }

  void commit(IndexWriter& writer, const std::string& key) {
    record.key = key;
    if (!failed) flush(writer, unwritten.size());
    record.body_size = body->size();
    if (!failed && !writer.commit(record)) fail(no_room);
    if (failed) {
      writer.erase(record.key, true);
    } else {
      has_file = false;
    }
  }

  void clean_up() {
    if (has_file) store.directory_.discard(record.provenance.body_id);
    store.usage_.incoming_bytes -= reserved;
  }
};

DiskStore::DiskWrite::DiskWrite(DiskStore& store, Record record, bool has_length, Waker waker)
    : store_{store},
      key_{record.key},
      writing_{std::make_shared<Writing>(store, std::move(record), has_length, std::move(waker))} {}

DiskStore::DiskWrite::~DiskWrite() {
  if (is_committed_) return;
  writing_->abandon();
  store_.writer_.post([writing = writing_](std::size_t) { writing->clean_up(); });
}

void DiskStore::DiskWrite::append(const Chunk& chunk) {
  if (!has_failed()) writing_->enqueue(chunk);
}

bool DiskStore::DiskWrite::is_behind() const {
  return store_.queued_bytes_ > max_queued_bytes && !writing_->is_settled();
}

bool DiskStore::DiskWrite::has_failed() const {
  return writing_->failed;
}

std::shared_ptr<const Body> DiskStore::DiskWrite::body() const {
  return writing_->body;
}

void DiskStore::DiskWrite::commit() {
  is_committed_ = true;
  store_.replace(key_, {[writing = writing_, key = key_](IndexWriter& writer) { writing->commit(writer, key); },
                        [writing = writing_](bool) { writing->clean_up(); }, writing_});
}

}  // namespace translucent::cache
