#include "cache/store/bucket/direct_write.h"

#include <deque>

#include "cache/sync/scoped_count.h"

namespace translucent::cache::bucket {
namespace {

/// The next part arrives while one is being uploaded.
constexpr std::uint64_t most_queued = smallest_part;
/// An upload may hold its fetch up for this long, and for another second for each `bytes_per_second_held`.
constexpr Duration time_held_at_first = 2s;
constexpr std::uint64_t bytes_per_second_held = 32 * mebibyte;

/// The bytes between the fetch and the upload.
class Passage {
 public:
  explicit Passage(Waker writer) : writer_{std::move(writer)} {}

  /// The last byte is given only after the commit, so that the upload cannot be completed before it.
  void append(Chunk chunk) {
    const std::scoped_lock lock{mutex_};
    queued_ += chunk->size();
    chunks_.push_back(std::move(chunk));
    readers_.wake_all();
  }

  /// By the fetch with `Flow::end` or `Flow::broken`, of which the first counts. By either side with `Flow::lost`.
  void close(Flow ending) {
    const std::scoped_lock lock{mutex_};
    if (ending_ == Flow::waiting || ending == Flow::lost) ending_ = ending;
    if (ending_ != Flow::end) chunks_.clear();
    readers_.wake_all();
    writer_->wake();
  }

  std::uint64_t queued() const { return queued_; }
  bool is_lost() const { return ending_ == Flow::lost; }

  /// As `BodyStream::poll`. `given` keeps the bytes.
  Flow take(Chunk& given, const Waker& waker) {
    const std::scoped_lock lock{mutex_};
    if (chunks_.size() <= (ending_ == Flow::end ? 0 : 1)) {
      if (ending_ == Flow::waiting) readers_.add(waker);
      return ending_;
    }
    given = std::move(chunks_.front());
    chunks_.pop_front();
    queued_ -= given->size();
    writer_->wake();
    return Flow::more;
  }

 private:
  const Waker writer_;
  std::atomic<std::uint64_t> queued_ = 0;
  std::atomic<Flow> ending_ = Flow::waiting;
  std::mutex mutex_;
  std::deque<Chunk> chunks_;
  WaitList readers_;
};

/// The upload's end of a passage. It can be read only once, and the fetch hears at once when it will be read no more.
class PassingBody final : public Body {
 public:
  PassingBody(std::shared_ptr<Passage> passage, std::uint64_t size) : passage_{std::move(passage)}, size_{size} {}
  ~PassingBody() override { passage_->close(Flow::lost); }

  std::uint64_t size() const override { return size_; }
  std::unique_ptr<BodyStream> open(http::ByteRange /*whole*/) const override {
    return std::make_unique<Reader>(passage_);
  }

 private:
  class Reader final : public BodyStream {
   public:
    explicit Reader(std::shared_ptr<Passage> passage) : passage_{std::move(passage)} {}
    ~Reader() override { passage_->close(Flow::lost); }

    Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
      const Flow flow = passage_->take(given_, waker);
      if (flow == Flow::more) pieces.push_back(*given_);
      return flow;
    }

   private:
    const std::shared_ptr<Passage> passage_;
    Chunk given_;
  };

  const std::shared_ptr<Passage> passage_;
  const std::uint64_t size_;
};

class DirectWrite final : public StoreWrite {
 public:
  DirectWrite(Replacement response, std::optional<std::uint64_t> length, Waker waker, Connection& connection,
              Outbox& outbox, std::atomic<std::size_t>& large_writes)
      : response_{std::move(response)},
        length_{length},
        connection_{connection},
        outbox_{outbox},
        passage_{std::make_shared<Passage>(std::move(waker))} {
    if (length > largest_small_body) among_large_.emplace(large_writes);
  }

  ~DirectWrite() override { passage_->close(Flow::broken); }

  void append(const Chunk& chunk) override {
    response_.size += chunk->size();
    if (const auto since = std::exchange(behind_since_, std::nullopt)) time_held_ += Clock::now() - *since;
    const bool is_too_slow = time_held_ > time_held_at_first + 1000ms * response_.size / bytes_per_second_held;
    const bool has_no_room = !has_begun_ && !connection_.has_room_for(chunk->size());
    if (is_too_slow || has_no_room || response_.size > length_.value_or(most_queued)) passage_->close(Flow::lost);
    if (has_failed()) return;

    passage_->append(connection_.charged(std::string{*chunk}));
    if (length_ && response_.size > largest_small_body) begin_upload(*length_);
  }

  bool has_failed() const override { return !is_committed_ && passage_->is_lost(); }

  bool is_behind() const override {
    const bool is_full = passage_->queued() > (connection_.has_room_for(0) ? most_queued : largest_small_body);
    if (!has_begun_ || !is_full) return false;
    if (!behind_since_) behind_since_ = Clock::now();
    return true;
  }

  std::shared_ptr<const Body> body() const override { return nullptr; }

  // The upload may have begun under the old one.
  void change_key(const std::string& key) override {
    response_.key = key;
    passage_->close(Flow::lost);
  }

  void commit() override {
    if (has_failed()) {
      outbox_.add(std::make_shared<Change>(Change::Kind::outdate, hashes_of(response_.key), response_));
      return;
    }
    is_committed_ = true;
    passage_->close(Flow::end);
    begin_upload(response_.size);
  }

 private:
  void begin_upload(std::uint64_t size) {
    if (std::exchange(has_begun_, true)) return;
    const auto change = std::make_shared<Change>(Change::Kind::store, hashes_of(response_.key),
                                                 Replacement{response_.key, response_.head, size},
                                                 std::make_shared<PassingBody>(passage_, size));
    outbox_.add(change);
  }

  Replacement response_;
  const std::optional<std::uint64_t> length_;
  Connection& connection_;
  Outbox& outbox_;
  const std::shared_ptr<Passage> passage_;
  std::optional<ScopedCount> among_large_;
  bool has_begun_ = false;
  bool is_committed_ = false;
  Duration time_held_{};
  mutable std::optional<Instant> behind_since_;
};

}  // namespace

std::unique_ptr<StoreWrite> direct_write(Replacement response, std::optional<std::uint64_t> length, Waker waker,
                                         Connection& connection, Outbox& outbox,
                                         std::atomic<std::size_t>& large_writes) {
  return std::make_unique<DirectWrite>(std::move(response), length, std::move(waker), connection, outbox, large_writes);
}

}  // namespace translucent::cache::bucket
