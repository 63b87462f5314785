// A large body is read in ranges, several at a time, and each is checked before any of it is given out. No thread waits
// for a client. The ranges grow, and more are read ahead, each time that the reader has had to wait. So a slow client
// holds little, and a fast one gets all that the bucket can give.
#include "cache/store/bucket/remote_body.h"

#include <deque>

#include "cache/sync/future.h"

namespace translucent::cache::bucket {
namespace {

constexpr std::uint64_t smallest_read = 256 * kibibyte;
constexpr std::uint64_t largest_read = 4 * mebibyte;
constexpr std::uint64_t most_read_ahead = 4 * largest_read;
constexpr std::uint64_t bytes_per_poll = mebibyte;
/// A bucket that is slower than this for a range has lost the body to the origin.
constexpr std::uint64_t slowest_rate = 512 * kibibyte;
/// For a range that has to wait for a thread too.
constexpr Duration longest_wait = 20s;

/// Checked blocks, in order. With none, the read has failed.
struct Segment {
  Chunk buffer;
  std::vector<std::string_view> blocks;
};

Segment checked(const Chunk& buffer, std::string_view stored, std::uint64_t body_id, std::uint64_t start) {
  return {buffer, checked_blocks(stored, body_id, start).value_or(std::vector<std::string_view>{})};
}

class RemoteBody final : public Body, public std::enable_shared_from_this<RemoteBody> {
 public:
  RemoteBody(const Stored& stored, Segment first, Connection& connection, JobQueue& readers)
      : name_{stored.name},
        etag_{stored.start.etag},
        body_id_{stored.record.provenance.body_id},
        size_{stored.record.body_size},
        preamble_size_{stored.preamble_size},
        connection_{connection},
        readers_{readers},
        first_{std::move(first)} {}

  std::uint64_t size() const override { return size_; }
  bool is_remote() const override { return true; }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override;

 private:
  class Stream;

  /// `range` is of whole blocks.
  Segment read(http::ByteRange range, const std::atomic<bool>& is_unwanted) const {
    const std::uint64_t stored_size = BodyLayout::file_size_for(range.size());
    const s3::Limits limits{2 * look_up_timeout + 1s * (range.size() / slowest_rate), look_up_timeout, &is_unwanted};
    const Instant start = Clock::now();
    // The bytes may have been damaged on their way.
    for (int tries = 0; tries < 2; ++tries) {
      if (is_unwanted || connection_.is_stopping()) return {};
      auto part =
          connection_.client().get(name_, preamble_size_ + blocks.place_of(range.start), stored_size, etag_, limits);
      if (!part) return is_unwanted ? Segment{} : give_up(part.error(), start);
      connection_.bytes_read.add(part->bytes.size());
      const Chunk buffer = connection_.charged(std::move(part->bytes));
      Segment segment = checked(buffer, buffer->size() == stored_size ? *buffer : "", body_id_, range.start);
      if (!segment.blocks.empty()) return segment;
    }
    connection_.report_damage(name_);
    connection_.avoid_as_damaged(body_id_);
    return {};
  }

  Segment give_up(const s3::Failure& failure, Instant start) const {
    connection_.avoid_for_now(body_id_);
    // Another cache may well have replaced or purged it.
    const bool has_gone = failure.kind == s3::Failure::Kind::absent || failure.kind == s3::Failure::Kind::changed;
    if (!has_gone) connection_.note_failure(start, failure.message);
    return {};
  }

  const std::string name_;
  const std::string etag_;
  const std::uint64_t body_id_;
  const std::uint64_t size_;
  const std::uint64_t preamble_size_;
  Connection& connection_;
  JobQueue& readers_;
  mutable std::mutex mutex_;
  mutable Segment first_;  ///< What came with the record. The first stream takes it.
};

class RemoteBody::Stream final : public BodyStream {
 public:
  Stream(std::shared_ptr<const RemoteBody> body, http::ByteRange range, Segment first)
      : body_{std::move(body)},
        wanted_{range},
        unasked_{range.start / BodyLayout::block_size * BodyLayout::block_size,
                 std::min(BodyLayout::blocks_in(range.end) * BodyLayout::block_size, body_->size_)} {
    const std::uint64_t first_size = size_of(first.blocks);
    place_ = range.start < first_size ? 0 : unasked_.start;
    if (range.start >= first_size) return;
    unasked_.start = std::min(first_size, unasked_.end);
    current_ = std::move(first);
  }

  ~Stream() override { *is_unwanted_ = true; }

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    if (wanted_.size() == 0) return Flow::end;
    if (next_block_ == current_.blocks.size()) {
      current_ = {};
      next_block_ = 0;
      read_ahead(waker);
      Segment* const next = reads_.front().result->get();
      if (next == nullptr) return wait(waker);
      if (next->blocks.empty()) return Flow::lost;
      current_ = std::move(*next);
      reads_.pop_front();
      waiting_since_.reset();
    }
    read_ahead(waker);

    for (const std::uint64_t stop = std::min(wanted_.end, wanted_.start + bytes_per_poll);
         next_block_ < current_.blocks.size() && wanted_.start < stop; ++next_block_) {
      const std::string_view block = current_.blocks[next_block_];
      const std::uint64_t skipped = wanted_.start - std::exchange(place_, place_ + block.size());
      if (skipped < block.size()) wanted_.start += pieces.emplace_back(block.substr(skipped, wanted_.size())).size();
    }
    return wanted_.size() > 0 ? Flow::more : Flow::end;
  }

  Chunk keep(std::string_view bytes) const override { return current_.buffer.part(bytes); }

 private:
  struct Read {
    std::uint64_t start = 0;
    SharedFuture<Segment> result;
  };

  Flow wait(const Waker& waker) {
    if (waiting_since_) return Clock::now() < *waiting_since_ + longest_wait ? Flow::waiting : Flow::lost;
    waiting_since_ = Clock::now();
    window_ = std::min(2 * window_, most_read_ahead);
    read_ahead(waker);
    return Flow::waiting;
  }

  void read_ahead(const Waker& waker) {
    Connection& connection = body_->connection_;
    while (unasked_.size() > 0 && (reads_.empty() || unasked_.start - reads_.front().start < window_)) {
      std::uint64_t size = std::clamp(window_ / 2, smallest_read, largest_read);
      if (!connection.has_room_for(size)) {
        if (!reads_.empty() || !current_.blocks.empty()) return;
        size = smallest_read;
      }
      const http::ByteRange range{unasked_.start, std::min(unasked_.start + size, unasked_.end)};
      unasked_.start = range.end;
      const auto promised = std::make_shared<Reservation>(connection.buffers());
      promised->add(range.size());
      reads_.push_back({range.start, std::make_shared<Future<Segment>>(waker)});
      body_->readers_.post(
          [body = body_, range, promised, result = reads_.back().result, is_unwanted = is_unwanted_](std::size_t) {
            Segment segment = body->read(range, *is_unwanted);
            promised->release();
            result->deliver(std::move(segment));
          });
    }
  }

  const std::shared_ptr<const RemoteBody> body_;
  const std::shared_ptr<std::atomic<bool>> is_unwanted_ = std::make_shared<std::atomic<bool>>(false);
  http::ByteRange wanted_;
  http::ByteRange unasked_;
  std::uint64_t window_ = 2 * smallest_read;
  std::deque<Read> reads_;
  std::optional<Instant> waiting_since_;

  Segment current_;
  std::size_t next_block_ = 0;
  std::uint64_t place_ = 0;  ///< Where that block begins in the body.
};

std::unique_ptr<BodyStream> RemoteBody::open(http::ByteRange range) const {
  const std::scoped_lock lock{mutex_};
  return std::make_unique<Stream>(shared_from_this(), range, std::exchange(first_, {}));
}

std::shared_ptr<const Body> in_memory(const Segment& whole, MemoryStore& memory) {
  const std::uint64_t size = size_of(whole.blocks);
  const auto body = std::make_shared<MemoryBody>(memory.account(), size);
  if (!memory.reserve_for_reader(body->reservation(), MemoryBody::footprint_of(size))) return nullptr;
  for (const std::string_view block : whole.blocks) body->append(whole.buffer.part(block));
  return body;
}

}  // namespace

std::shared_ptr<const Body> body_of(Stored stored, Connection& connection, JobQueue& readers) {
  constexpr std::uint64_t stored_block = BodyLayout::file_size_for(BodyLayout::block_size);
  const std::uint64_t size = stored.record.body_size;
  const std::uint64_t body_id = stored.record.provenance.body_id;
  const std::uint64_t stored_size = BodyLayout::file_size_for(size);
  const bool has_room = connection.has_room_for(stored.start.bytes.size());
  const Chunk buffer = connection.charged(std::move(stored.start.bytes));
  std::string_view at_hand = buffer->substr(stored.preamble_size);
  if (at_hand.size() != stored_size) at_hand.remove_suffix(at_hand.size() % stored_block);

  Segment first = checked(buffer, at_hand, body_id, 0);
  if (stored.start.object_size != stored.preamble_size + stored_size || (size > 0 && first.blocks.empty())) {
    connection.report_damage(stored.name);
    connection.avoid_as_damaged(body_id);
    return nullptr;
  }
  const bool is_whole = size <= largest_small_body && size_of(first.blocks) == size;
  if (auto body = is_whole ? in_memory(first, connection.memory()) : nullptr) return body;
  return std::make_shared<RemoteBody>(stored, has_room ? std::move(first) : Segment{}, connection, readers);
}

}  // namespace translucent::cache::bucket
