#include "cache/body/pipe.h"

#include <algorithm>

#include "cache/body/streams.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// In place of the offset of a reader whose way through the backlog has failed.
constexpr std::uint64_t nowhere = UINT64_MAX;
constexpr std::uint64_t chunk_overhead = 128;

}  // namespace

class BodyPipe::Reader final : public BodyStream {
 public:
  /// Under the pipe's lock.
  Reader(std::shared_ptr<BodyPipe> pipe, std::uint64_t offset)
      : pipe_{std::move(pipe)}, offset_{pipe_->reader_offsets_.insert(pipe_->reader_offsets_.end(), offset)} {}

  ~Reader() override {
    const std::scoped_lock lock{pipe_->mutex_};
    pipe_->reader_offsets_.erase(offset_);
    pipe_->watchers_.wake_all();
    pipe_->waiting_writer_.wake_all();
  }

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    held_.clear();
    if (!is_catching_up_) {
      const std::scoped_lock lock{pipe_->mutex_};
      if (*offset_ >= pipe_->window_start_) return read_window(pieces, waker);
      const std::uint64_t reach = std::min(pipe_->window_start_, pipe_->kept_size());
      if (reach <= *offset_) return Flow::lost;
      from_backlog_ = pipe_->backlog_->open({*offset_, reach});
      *offset_ = reach;
      if (!pipe_->is_kept_) pipe_->waiting_writer_.wake_all();
    }
    const Flow flow = from_backlog_->poll(pieces, waker);
    is_catching_up_ = flow != Flow::end;
    if (flow == Flow::lost) {
      const std::scoped_lock lock{pipe_->mutex_};
      *offset_ = nowhere;
      pipe_->waiting_writer_.wake_all();
    }
    return flow == Flow::end ? Flow::more : flow;
  }

  Chunk keep(std::string_view bytes) const override {
    const auto whole = std::ranges::find_if(held_, [&](const Chunk& chunk) { return chunk->end() == bytes.end(); });
    return whole != held_.end() ? whole->part(bytes) : Chunk::copy_of(bytes);
  }

 private:
  Flow read_window(std::vector<std::string_view>& pieces, const Waker& waker) {
    const auto& window = pipe_->window_;
    // A client that stalls keeps what it was given.
    const std::uint64_t enough = *offset_ + pipe_->window_size();
    auto piece = std::ranges::upper_bound(window, *offset_, {}, &Piece::end);
    for (; piece != window.end() && *offset_ < enough; ++piece) {
      pieces.emplace_back(*held_.emplace_back(piece->chunk));
      *offset_ = piece->end;
    }
    if (!pipe_->is_kept_) pipe_->waiting_writer_.wake_all();
    if (piece != window.end()) return Flow::more;
    if (pipe_->state_ != Flow::waiting) return pipe_->state_;
    pipe_->waiting_readers_.add(waker);
    return Flow::waiting;
  }

  std::shared_ptr<BodyPipe> pipe_;
  std::list<std::uint64_t>::iterator offset_;  ///< Within the window, always between two chunks.
  std::vector<Chunk> held_;
  std::unique_ptr<BodyStream> from_backlog_;
  bool is_catching_up_ = false;
};

class BodyPipe::ArrivingBody final : public Body {
 public:
  ArrivingBody(std::shared_ptr<BodyPipe> pipe, std::uint64_t size) : pipe_{std::move(pipe)}, size_{size} {}

  std::uint64_t size() const override { return size_; }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override {
    const std::scoped_lock lock{pipe_->mutex_};
    return read_in_order(std::make_unique<Reader>(pipe_, 0), {0, size_})->open(range);
  }

 private:
  std::shared_ptr<BodyPipe> pipe_;
  std::uint64_t size_;
};

std::shared_ptr<const Body> BodyPipe::as_body(std::uint64_t size) {
  return std::make_shared<ArrivingBody>(shared_from_this(), size);
}

void BodyPipe::run_to_end_for_laggards() {
  const std::scoped_lock lock{mutex_};
  runs_to_end_ = true;
}

void BodyPipe::wait_for_laggards() {
  const std::scoped_lock lock{mutex_};
  waits_for_laggards_ = true;
}

void BodyPipe::keep_in(std::shared_ptr<const Body> backlog) {
  const std::scoped_lock lock{mutex_};
  backlog_ = std::move(backlog);
  is_kept_ = true;
}

void BodyPipe::stop_keeping() {
  const std::scoped_lock lock{mutex_};
  is_kept_ = false;
  drop_backlog_if_unread();
}

// The store needs its room for the bodies that it can still keep.
void BodyPipe::drop_backlog_if_unread() {
  const auto needs_it = [this](std::uint64_t offset) { return offset < kept_size(); };
  if (backlog_ && !is_kept_ && std::ranges::none_of(reader_offsets_, needs_it)) backlog_.reset();
}

BodyPipe::Demand BodyPipe::demand(const Waker& writer, bool is_short) {
  const std::scoped_lock lock{mutex_};
  is_short_of_memory_ = is_short;
  drop_backlog_if_unread();
  auto readers = is_kept_ ? http::ByteRange{} : spread_of_readers();
  if (!readers && runs_to_end_ && !reader_offsets_.empty()) readers = {size_, size_};
  if (!readers) return Demand::none;
  if (waits_for_laggards_) readers->end = readers->start;
  trim(*readers, is_kept_ && !reader_offsets_.empty() ? std::ranges::max(reader_offsets_) : UINT64_MAX);
  // A disk takes whole blocks, so the end of a chunk may wait for the next.
  if (is_kept_ ? weight_from(kept_size()) <= max_lag() : weight_from(readers->end) <= window_size())
    return Demand::more;
  waiting_writer_.add(writer);
  return Demand::pause;
}

void BodyPipe::hold_from(std::uint64_t offset) {
  const std::scoped_lock lock{mutex_};
  held_from_ = offset;
}

bool BodyPipe::has_readers(const Waker& watcher) {
  const std::scoped_lock lock{mutex_};
  if (!reader_offsets_.empty()) watchers_.add(watcher);
  return !reader_offsets_.empty();
}

bool BodyPipe::shrink() {
  const std::scoped_lock lock{mutex_};
  trim({}, UINT64_MAX);
  return reader_offsets_.empty() || weight_from(window_start_) <= window_size();
}

void BodyPipe::append(Chunk chunk) {
  if (chunk->empty()) return;
  const std::scoped_lock lock{mutex_};
  size_ += chunk->size();
  window_.push_back({size_, std::move(chunk)});
  waiting_readers_.wake_all();
}

void BodyPipe::close(Flow ending) {
  const std::scoped_lock lock{mutex_};
  if (state_ == Flow::waiting) state_ = ending;
  waiting_readers_.wake_all();
}

Flow BodyPipe::ending(const Waker& waker) {
  const std::scoped_lock lock{mutex_};
  if (state_ == Flow::waiting) waiting_readers_.add(waker);
  return state_;
}

std::unique_ptr<BodyStream> BodyPipe::open() {
  const std::scoped_lock lock{mutex_};
  if (state_ == Flow::broken || (window_start_ > 0 && !is_kept_)) return nullptr;
  return std::make_unique<Reader>(shared_from_this(), 0);
}

std::pair<std::unique_ptr<BodyStream>, std::uint64_t> BodyPipe::open_window() {
  const std::scoped_lock lock{mutex_};
  if (state_ == Flow::broken) return {};
  return {std::make_unique<Reader>(shared_from_this(), window_start_), window_start_};
}

http::ByteRange BodyPipe::window() {
  const std::scoped_lock lock{mutex_};
  return {window_start_, size_};
}

std::uint64_t BodyPipe::window_size() const {
  return (is_short_of_memory_ ? 16 : 256) * kibibyte;
}

std::uint64_t BodyPipe::max_lag() const {
  return is_short_of_memory_ ? 96 * kibibyte : 2 * mebibyte;
}

bool BodyPipe::is_left_behind(std::uint64_t offset) const {
  return offset == nowhere || (offset < window_start_ && kept_size() < window_start_);
}

std::optional<http::ByteRange> BodyPipe::spread_of_readers() const {
  std::optional<http::ByteRange> spread;
  for (const std::uint64_t offset : reader_offsets_) {
    if (is_left_behind(offset)) continue;
    const auto [slowest, fastest] = spread.value_or(http::ByteRange{offset, offset});
    spread = {std::min(slowest, offset), std::max(fastest, offset)};
  }
  return spread;
}

void BodyPipe::trim(http::ByteRange readers, std::uint64_t close_reader) {
  while (!window_.empty()) {
    const std::uint64_t end = window_.front().end;
    const std::uint64_t weight = weight_from(window_start_);
    // A reader that has once fallen back to the disk seldom catches up, and costs a read and a check for each byte.
    const bool is_soon_read = close_reader >= window_start_ && close_reader < end && weight <= max_lag() / 2;
    const bool is_in_backlog = end <= kept_size() && weight > window_size() && !is_soon_read;
    const bool only_laggards_want_it = end <= readers.end && weight > max_lag();
    if (end > held_from_ || (end > readers.start && !is_in_backlog && !only_laggards_want_it)) break;
    window_start_ = end;
    window_.pop_front();
  }
}

std::uint64_t BodyPipe::weight_from(std::uint64_t offset) const {
  const auto chunks = window_.end() - std::ranges::upper_bound(window_, offset, {}, &Piece::end);
  return size_ - std::max(offset, window_start_) + chunks * chunk_overhead;
}

}  // namespace translucent::cache
