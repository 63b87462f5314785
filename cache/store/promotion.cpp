#include "cache/store/promotion.h"

namespace translucent::cache {

/// Any of them may have left by the time that the bucket or the disk is ready, so all are woken.
class Store::Promotion::WaitingReaders final : public Wakeable {
 public:
  void add(const Waker& waker) {
    const std::scoped_lock lock{mutex_};
    wakers_.add(waker);
  }

  void wake() override {
    const std::scoped_lock lock{mutex_};
    wakers_.wake_all();
  }

 private:
  std::mutex mutex_;
  WaitList wakers_;
};

class Store::Promotion::Reader final : public BodyStream {
 public:
  Reader(std::shared_ptr<Promotion> promotion, std::unique_ptr<BodyStream> from_pipe)
      : promotion_{std::move(promotion)}, stream_{std::move(from_pipe)} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    const std::size_t before = pieces.size();
    if (is_left_behind_ && std::exchange(is_in_pipe_, false))
      stream_ = promotion_->remote_.body->open({offset_, promotion_->size()});
    const Flow flow = stream_->poll(pieces, waker);
    offset_ += size_of(std::span{pieces}.subspan(before));
    if (!is_in_pipe_) return flow;

    is_left_behind_ = flow == Flow::lost && !promotion_->has_broken_off_;
    const bool has_run_out = flow == Flow::waiting && offset_ == promotion_->pipe_->window().end;
    return is_left_behind_ || (has_run_out && promotion_->move_next_bytes(waker)) ? Flow::more : flow;
  }

 private:
  const std::shared_ptr<Promotion> promotion_;
  std::unique_ptr<BodyStream> stream_;
  std::uint64_t offset_ = 0;
  bool is_in_pipe_ = true;
  bool is_left_behind_ = false;
};

Store::Promotion::Promotion(Store& store, std::string key, Object remote)
    : store_{store}, key_{std::move(key)}, remote_{std::move(remote)}, waiting_{std::make_shared<WaitingReaders>()} {}

std::unique_ptr<BodyStream> Store::Promotion::open(http::ByteRange range) const {
  const auto self = std::const_pointer_cast<Promotion>(shared_from_this());
  auto from_pipe = range.size() == size() ? self->join() : nullptr;
  return from_pipe ? std::make_unique<Reader>(self, std::move(from_pipe)) : remote_.body->open(range);
}

std::unique_ptr<BodyStream> Store::Promotion::join() {
  const std::scoped_lock lock{mutex_};
  if (!std::exchange(has_begun_, true)) {
    if (write_.emplace(store_, key_, remote_.head, size(), waiting_, Reach::this_cache).has_begun()) {
      pipe_->keep_in(write_->body());
      source_ = remote_.body->open({0, size()});
    } else {
      write_.reset();
    }
  }
  return write_ ? pipe_->open() : nullptr;
}

bool Store::Promotion::move_next_bytes(const Waker& waker) {
  waiting_->add(waker);
  const std::scoped_lock lock{mutex_};
  if (!source_) return true;
  if (waits_for_disk()) return false;

  std::vector<std::string_view> pieces;
  const Flow flow = source_->poll(pieces, waiting_);
  std::vector<Chunk> chunks;
  for (const std::string_view piece : pieces) {
    chunks.push_back(source_->keep(piece));
    if (write_) write_->append(chunks.back());
  }
  if (write_ && write_->has_failed()) stop_storing();
  // The store comes first: a client that has the last byte may ask again at once.
  if (write_ && flow == Flow::end) store_.finish_promotion(*this, hashes_of(key_), *write_);
  for (Chunk& chunk : chunks) pipe_->append(std::move(chunk));

  if (flow == Flow::more || flow == Flow::waiting) return !pieces.empty();
  has_broken_off_ = flow != Flow::end;
  if (has_broken_off_) write_.reset();
  source_.reset();
  pipe_->close(flow);
  return true;
}

// As a fetch does: for a while, and then the clients come first.
bool Store::Promotion::waits_for_disk() {
  const bool is_behind = pipe_->demand(waiting_) == BodyPipe::Demand::pause || (write_ && write_->is_behind());
  if (!is_behind || !write_) {
    waiting_since_.reset();
    return false;
  }
  if (!waiting_since_) waiting_since_ = Clock::now();
  if (write_->has_failed() || Clock::now() > *waiting_since_ + disk_timeout) stop_storing();
  return write_.has_value();
}

void Store::Promotion::stop_storing() {
  pipe_->stop_keeping();
  write_.reset();
}

}  // namespace translucent::cache
