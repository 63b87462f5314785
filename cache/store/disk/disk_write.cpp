// A response on its way to disk:
//
//   append ... ──> commit ──> the file gets its place in the index
//         └──> failed, or dropped with no commit: the file is discarded
//
// The `DiskWrite` and the jobs that it has queued share one `Writing`, so the jobs finish after the fetch has gone.
#include <deque>

#include "cache/store/disk/disk_store.h"
#include "cache/store/key.h"
#include "common/error.h"
#include "common/random.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// Beyond this, writes say that they are behind.
constexpr std::uint64_t max_queued_bytes = 64 * mebibyte;
constexpr std::uint64_t bytes_per_turn = 2 * mebibyte;
constexpr std::size_t chunks_per_turn = 512;  // One system call takes 1,024.
/// A body of known length asks for as much room again as it has filled, up to this.
constexpr std::uint64_t room_in_advance = 4 * mebibyte;
constexpr std::uint64_t smallest_preallocated = 2 * mebibyte;
/// What a queued chunk costs beside its bytes.
constexpr std::uint64_t queueing_cost = 128;
constexpr std::string_view no_room =
    "there is no room; see --disk-size, --disk-free, and what else is on its file system";

}  // namespace

/// What the queued jobs share. They run one after another, and only they touch the members that follow `response`.
struct DiskStore::Writing final : PendingBody, std::enable_shared_from_this<Writing> {
  Writing(DiskStore& owner, const std::string& key, std::shared_ptr<const Head> head,
          std::optional<std::uint64_t> known_length, Waker fetch)
      : store{owner},
        url_hash{hashes_of(key).url_hash},
        key_hash{hash_of(key)},
        length{known_length},
        waker{std::move(fetch)},
        body{std::make_shared<BodyFile>(head->provenance.body_id, store.readers_, store.memory_)},
        response{key, std::move(head)} {}

  DiskStore& store;
  const std::uint64_t url_hash;
  const std::uint64_t key_hash;
  /// Not its body's id, since two requests may bring one body from the bucket at once.
  const std::uint64_t file_id = random_id();
  const std::optional<std::uint64_t> length;
  const Waker waker;
  const std::shared_ptr<BodyFile> body;
  std::atomic<bool> failed = false;

  mutable std::mutex queue_mutex;
  std::deque<Chunk> queue;
  bool has_turn_coming = false;
  bool is_retired = false;  ///< It has been committed or dropped.

  Replacement response;       ///< The fetch has it until the commit is queued.
  std::string part_of_block;  ///< What has left the queue, and was too little to write.
  std::uint64_t room = 0;     ///< In bytes of the file.
  bool has_file = false;

  void fail(std::string_view reason) {
    failed = true;
    store.report_failure(reason);
  }

  bool is_settled() const override {
    const std::scoped_lock lock{queue_mutex};
    return failed || !has_turn_coming;
  }

  void abandon() override {
    failed = true;
    while (dequeue()) continue;
  }

  void enqueue(Chunk chunk) {
    const std::scoped_lock lock{queue_mutex};
    store.queued_bytes_ += chunk->size() + queueing_cost;
    queue.push_back(std::move(chunk));
    // A small body is written at its commit, which spares it two changes of thread.
    const bool is_small =
        std::max(length.value_or(UINT64_MAX), response.size) < BodyFile::block_size && queue.size() < chunks_per_turn;
    if (is_small || std::exchange(has_turn_coming, true)) return;
    ++store.bodies_being_written_;
    ask_for_turn();
  }

  Chunk dequeue() {
    const std::scoped_lock lock{queue_mutex};
    if (queue.empty()) return nullptr;
    Chunk chunk = std::move(queue.front());
    queue.pop_front();
    store.queued_bytes_ -= chunk->size() + queueing_cost;
    return chunk;
  }

  /// The size of the body with its next batch.
  std::uint64_t next_size() const {
    const std::scoped_lock lock{queue_mutex};
    std::uint64_t size = 0;
    for (std::size_t i = 0; i < std::min(queue.size(), chunks_per_turn) && size < bytes_per_turn; ++i) {
      size += queue[i]->size();
    }
    return body->size() + part_of_block.size() + size;
  }

  void make_room(IndexWriter& writer, std::uint64_t size) {
    if (failed || BodyLayout::file_size_for(size) <= room) return;
    const std::uint64_t bytes =
        BodyLayout::file_size_for(std::clamp(length.value_or(0), size, size + std::min(size, room_in_advance))) - room;
    if (!writer.make_room_for_body(bytes, key_hash, room, length.has_value())) {
      // At once, or all bodies that grow in step would fail together.
      store.usage_.incoming_bytes -= std::exchange(room, 0);
      return fail(no_room);
    }
    room += bytes;
    store.usage_.incoming_bytes += bytes;
  }

  /// Takes chunks from the queue until the body has `size` bytes. It writes the whole blocks, or all if these are the
  /// last.
  void write_up_to(std::uint64_t size, bool is_last) {
    std::vector<Chunk> batch;
    std::vector<std::string_view> pieces{part_of_block};
    for (std::uint64_t taken = body->size() + part_of_block.size(); taken < size; taken += pieces.back().size()) {
      if (!batch.emplace_back(dequeue())) return;  // It has been abandoned.
      pieces.push_back(*batch.back());
    }
    std::string left_over;
    for (const std::uint64_t excess = is_last ? 0 : size % BodyFile::block_size; left_over.size() < excess;) {
      const std::size_t moved = std::min(excess - left_over.size(), pieces.back().size());
      left_over.insert(0, pieces.back().substr(pieces.back().size() - moved));
      pieces.back().remove_suffix(moved);
      if (pieces.back().empty()) pieces.pop_back();
    }
    std::erase(pieces, std::string_view{});
    if (!failed && (is_last || !pieces.empty()) && !write(pieces, is_last)) fail(errno_text());
    part_of_block = std::move(left_over);
  }

  bool write(std::span<const std::string_view> pieces, bool is_last) {
    if (!open_file()) return false;
    if (length >= smallest_preallocated) body->preallocate(room);
    return body->append(pieces, is_last);
  }

  bool open_file() {
    if (has_file) return true;
    Descriptor file = store.directory_.create_incoming(file_id);
    has_file = static_cast<bool>(file);
    if (file) body->attach(std::move(file), 0);
    return has_file;
  }

  void ask_for_turn() {
    store.body_writers_.post([self = shared_from_this()](std::size_t) { self->take_turn(self->next_size()); });
  }

  void take_turn(std::uint64_t size) {
    // Nothing is evicted for a body that cannot even have a file.
    if (!failed && !open_file()) fail(errno_text());
    if (!failed && BodyLayout::file_size_for(size) > room) return ask_for_room(size);
    if (!failed) write_up_to(size, false);
    end_turn();
  }

  void ask_for_room(std::uint64_t size) {
    const auto self = shared_from_this();
    store.write([self, size](IndexWriter& writer) { self->make_room(writer, size); },
                [self, size](bool succeeded) {
                  if (!succeeded) self->failed = true;
                  self->store.body_writers_.post([self, size](std::size_t) { self->take_turn(size); });
                });
  }

  void end_turn() {
    if (failed) abandon();
    waker->wake();
    std::unique_lock lock{queue_mutex};
    has_turn_coming = !queue.empty();
    if (has_turn_coming) return ask_for_turn();
    const bool is_over = is_retired;
    lock.unlock();
    if (is_over) clean_up();
    // The commit may be waiting.
    if (store.changes_.has(url_hash)) {
      store.writer_.post([&store = store, hash = url_hash](std::size_t) { store.make_changes(hash); });
    }
    if (--store.bodies_being_written_ == 0) store.bodies_being_written_.notify_all();
  }

  void commit(IndexWriter& writer) {
    // Less than a block is left, so that is written before anything is evicted for it.
    if (!failed) write_up_to(next_size(), true);
    make_room(writer, body->size());
    if (!failed) {
      has_file = !writer.commit(response, file_id);
      if (has_file) fail(no_room);
    }
    if (failed) writer.remove_outdated_by(response);
  }

  /// On a thread that may wait for the disk. If a turn is under way, that cleans up when it ends.
  void retire() {
    while (dequeue()) continue;
    std::unique_lock lock{queue_mutex};
    is_retired = true;
    const bool is_idle = !has_turn_coming;
    lock.unlock();
    if (is_idle) clean_up();
  }

  void clean_up() {
    if (has_file) store.directory_.discard(file_id);
    store.usage_.incoming_bytes -= room;
  }
};

/// Its methods only queue the work. Bodies take turns on the threads that write them, a little each, and go to the
/// changing thread only for room and for their commit.
class DiskStore::DiskWrite final : public StoreWrite {
 public:
  explicit DiskWrite(std::shared_ptr<Writing> writing) : store_{writing->store}, writing_{std::move(writing)} {}

  ~DiskWrite() override {
    if (is_committed_) return;
    writing_->abandon();
    store_.writer_.post([writing = writing_](std::size_t) { writing->retire(); });
  }

  void append(const Chunk& chunk) override {
    writing_->response.size += chunk->size();
    if (!has_failed()) writing_->enqueue(chunk);
  }

  bool has_failed() const override { return writing_->failed; }
  bool is_behind() const override { return store_.queued_bytes_ > max_queued_bytes && !writing_->is_settled(); }
  std::shared_ptr<const Body> body() const override { return writing_->body; }
  void change_key(const std::string& key) override { writing_->response.key = key; }

  void commit() override {
    is_committed_ = true;
    const auto after = [writing = writing_](bool succeeded) {
      writing->retire();
      if (succeeded) return;
      writing->store.owed_.add(writing->url_hash, [response = writing->response](IndexWriter& writer) {
        writer.remove_outdated_by(response);
      });
    };
    store_.change(writing_->url_hash,
                  {[writing = writing_](IndexWriter& writer) { writing->commit(writer); }, after, writing_});
  }

 private:
  DiskStore& store_;
  const std::shared_ptr<Writing> writing_;
  bool is_committed_ = false;
};

std::unique_ptr<StoreWrite> DiskStore::begin(const std::string& key, std::shared_ptr<const Head> head,
                                             std::optional<std::uint64_t> length, Waker waker) {
  if (!is_open_ || BodyLayout::file_size_for(length.value_or(0)) >= IndexWriter::capacity_for({.size = {size_}}))
    return nullptr;
  if (!Concealer::can_conceal(*head, length)) return nullptr;
  const bool is_overloaded = queued_bytes_ > 2 * max_queued_bytes + memory_.capacity() / 2;
  if (has_hung() || is_overloaded || backlog() > backlog_for_writes) {
    report_failure(too_slow);
    return nullptr;
  }
  return std::make_unique<DiskWrite>(std::make_shared<Writing>(*this, key, std::move(head), length, std::move(waker)));
}

}  // namespace translucent::cache
