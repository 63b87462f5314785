#include "cache/store/bucket/direct_write.h"

#include <deque>

namespace translucent::cache::bucket {
namespace {

/// The next part arrives while one is being uploaded.
constexpr std::uint64_t most_queued = smallest_part;
/// An upload may hold its fetch up for this long, and for another second for each `bytes_per_second_held`.
constexpr Duration time_held_at_first = 2s;
constexpr std::uint64_t bytes_per_second_held = 32 * mebibyte;

/// The bytes between the fetch and the upload. Only one stream can have them, and only once.
class Passage final : public Body, public std::enable_shared_from_this<Passage> {
 public:
  explicit Passage(Waker writer) : writer_{std::move(writer)} {}

  /// The last byte is given only after the commit, so that the upload cannot be completed before it.
  void append(Chunk chunk) {
    const std::scoped_lock lock{mutex_};
    queued_ += chunk->size();
    chunks_.push_back(std::move(chunk));
    readers_.wake_all();
  }

  /// With `Flow::end` or `Flow::broken`. Only the first call counts.
  void close(Flow ending) {
    const std::scoped_lock lock{mutex_};
    if (ending_ == Flow::waiting || ending == Flow::lost) ending_ = ending;
    if (ending_ != Flow::end) chunks_.clear();
    readers_.wake_all();
    writer_->wake();
  }

  void set_size(std::uint64_t size) { size_ = size; }
  std::uint64_t queued() const { return queued_; }
  bool is_lost() const { return ending_ == Flow::lost; }

  std::uint64_t size() const override { return size_; }
  std::unique_ptr<BodyStream> open(http::ByteRange /*whole*/) const override {
    return std::make_unique<Reader>(std::const_pointer_cast<Passage>(shared_from_this()));
  }

 private:
  class Reader final : public BodyStream {
   public:
    explicit Reader(std::shared_ptr<Passage> passage) : passage_{std::move(passage)} {}
    ~Reader() override { passage_->close(Flow::lost); }

    Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
      const std::scoped_lock lock{passage_->mutex_};
      const Flow ending = passage_->ending_;
      if (passage_->chunks_.size() <= (ending == Flow::end ? 0 : 1)) {
        if (ending == Flow::waiting) passage_->readers_.add(waker);
        return ending;
      }
      pieces.push_back(*(given_ = std::move(passage_->chunks_.front())));
      passage_->chunks_.pop_front();
      passage_->queued_ -= given_->size();
      passage_->writer_->wake();
      return Flow::more;
    }

   private:
    const std::shared_ptr<Passage> passage_;
    Chunk given_;
  };

  const Waker writer_;
  std::atomic<std::uint64_t> size_ = 0;
  std::atomic<std::uint64_t> queued_ = 0;
  std::atomic<Flow> ending_ = Flow::waiting;
  std::mutex mutex_;
  std::deque<Chunk> chunks_;
  WaitList readers_;
};

class DirectWrite final : public StoreWrite {
 public:
  DirectWrite(Replacement response, std::optional<std::uint64_t> length, Waker waker, Connection& connection,
              Outbox& outbox)
      : response_{std::move(response)},
        length_{length},
        connection_{connection},
        outbox_{outbox},
        passage_{std::make_shared<Passage>(std::move(waker))} {}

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
    passage_->set_size(size);
    const auto change = std::make_shared<Change>(Change::Kind::store, hashes_of(response_.key),
                                                 Replacement{response_.key, response_.head, size}, passage_);
    if (!outbox_.add(change)) passage_->close(Flow::lost);
  }

  Replacement response_;
  const std::optional<std::uint64_t> length_;
  Connection& connection_;
  Outbox& outbox_;
  const std::shared_ptr<Passage> passage_;
  bool has_begun_ = false;
  bool is_committed_ = false;
  Duration time_held_{};
  mutable std::optional<Instant> behind_since_;
};

}  // namespace

std::unique_ptr<StoreWrite> direct_write(Replacement response, std::optional<std::uint64_t> length, Waker waker,
                                         Connection& connection, Outbox& outbox) {
  return std::make_unique<DirectWrite>(std::move(response), length, std::move(waker), connection, outbox);
}

}  // namespace translucent::cache::bucket
