// One reader's way through a `BodyFile`. Bytes reach it in one of three ways:
//
// - Read and checked on a thread of the store's. While the reader sends one read's bytes, the next read is under way.
//   When memory is short, it reads a little at a time instead, and only on demand.
// - Lent as an `Extent`, if they are checked and still in the page cache.
// - Copied from there on the spot, for a reader that takes no extents.
//
// The kernel sends lent bytes later, from the file's own pages, so a write to the file could still change them. Hence
// the last bytes are never lent, and if the file has changed by then, all that was lent is checked again first.
#include "cache/store/disk/body_file.h"
#include "cache/sync/future.h"
#include "common/units.h"

namespace translucent::cache {

constexpr std::uint64_t bytes_per_read = 256 * kibibyte;
constexpr std::uint64_t bytes_per_look = 8 * mebibyte;
/// For this long after a look, pages are taken to be in the page cache still.
constexpr Duration life_of_a_look = 10ms;
constexpr std::uint64_t unlent_tail = 16 * kibibyte;

class BodyFile::Stream final : public BodyStream {
 public:
  Stream(std::shared_ptr<const BodyFile> body, http::ByteRange range)
      : body_{std::move(body)}, unread_{range}, trusts_page_cache_{body_->checked_ != nullptr} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    if (!reading_ && unread_.size() == 0) return Flow::end;
    if (!reading_ && copy_from_page_cache()) {
      pieces.push_back(*given_);
      return unread_.size() > 0 ? Flow::more : Flow::end;
    }
    if (!reading_) reading_ = read_next(unread_, waker);
    const Chunk* const bytes = reading_->get();
    if (bytes == nullptr && Clock::now() < deadline_) return Flow::waiting;
    const bool is_lost = bytes == nullptr || !*bytes;
    if (is_lost || unread_.size() == 0) {
      if (const auto obstacle = check_what_was_lent(waker)) return *obstacle;
    }
    if (is_lost) return Flow::lost;

    pieces.push_back(*(given_ = *bytes));
    reading_.reset();
    if (has_large_buffers_ && unread_.size() > 0 && cached_size() == 0) reading_ = read_next(unread_, waker);
    return reading_ || unread_.size() > 0 ? Flow::more : Flow::end;
  }

  std::optional<Extent> next_extent() override {
    if (reading_ || unread_.size() <= unlent_tail) return std::nullopt;
    const std::uint64_t size = std::min(cached_size(), unread_.size() - unlent_tail);
    if (size == 0) return std::nullopt;
    return Extent{.size = size, .file = body_->file_.get(), .offset = body_->layout_.place_of(unread_.start)};
  }

  void advance(std::size_t size) override {
    if (lent_.size() == 0) lent_.start = unread_.start;
    lent_.end = unread_.start += size;
  }

 private:
  /// How many of the next bytes are checked and in the page cache.
  std::uint64_t cached_size() {
    if (!trusts_page_cache_) return 0;
    const Instant now = Clock::now();
    const std::uint64_t start = unread_.start;
    const std::uint64_t checked_end = std::min(body_->checked_->reach_from(start, now), unread_.end);
    if (checked_end > start && (cached_end_ <= start || now > looked_at_ + life_of_a_look)) {
      const std::uint64_t end = body_->layout_.run_end(start, (start / bytes_per_look + 1) * bytes_per_look);
      const http::ByteRange next{start, std::min(checked_end, end)};
      cached_end_ = is_file_unchanged() && body_->is_cached(next) ? next.end : start;
      looked_at_ = now;
    }
    return std::min(checked_end, cached_end_) - std::min(start, cached_end_);
  }

  bool is_file_unchanged() { return trusts_page_cache_ = trusts_page_cache_ && body_->is_unchanged(); }

  bool copy_from_page_cache() {
    std::uint64_t size = cached_size();
    if (size == 0) return false;
    if (!has_large_buffers_) reserve_memory();
    size = std::min(size, has_large_buffers_ ? bytes_per_read : small_buffer_size);
    given_ = nullptr;
    const std::shared_ptr<char[]> buffer = std::make_unique_for_overwrite<char[]>(size);
    const auto place = static_cast<off_t>(body_->layout_.place_of(unread_.start));
    if (std::cmp_not_equal(pread(body_->file_.get(), buffer.get(), size, place), size) || !is_file_unchanged()) {
      return false;
    }
    given_ = {buffer, {buffer.get(), size}};
    unread_.start += size;
    return true;
  }

  /// Nothing if those bytes are known to have been right.
  std::optional<Flow> check_what_was_lent(const Waker& waker) {
    while (rechecking_ || (lent_.size() > 0 && !is_file_unchanged())) {
      if (!rechecking_) rechecking_ = read_next(lent_, waker);
      const Chunk* const bytes = rechecking_->get();
      if (bytes == nullptr && Clock::now() < deadline_) return Flow::waiting;
      if (bytes == nullptr || !*bytes) return Flow::broken;
      rechecking_.reset();
    }
    return std::nullopt;
  }

  void reserve_memory() {
    given_ = nullptr;
    MemoryStore& memory = body_->memory_;
    reservation_.emplace(memory.account());
    const std::uint64_t largest_read = std::min(bytes_per_read, std::max(unread_.size(), small_buffer_size));
    has_large_buffers_ = memory.reserve_for_reader(*reservation_, 2 * largest_read);
    if (!has_large_buffers_) memory.reserve_over_budget(*reservation_, small_buffer_size);
  }

  /// Takes what it reads off the front of `range`.
  SharedFuture<Chunk> read_next(http::ByteRange& range, const Waker& waker) {
    if (!has_large_buffers_) reserve_memory();
    const std::uint64_t step = has_large_buffers_ ? bytes_per_read : small_buffer_size;
    const http::ByteRange next{range.start, std::min(range.end, (range.start / step + 1) * step)};
    range.start = next.end;
    deadline_ = Clock::now() + body_->timeout_;
    auto result = std::make_shared<Future<Chunk>>(waker);
    body_->readers_.post([body = body_, next, result](std::size_t) { result->deliver(body->read(next)); });
    return result;
  }

  std::shared_ptr<const BodyFile> body_;
  http::ByteRange unread_;
  std::optional<Reservation> reservation_;
  bool has_large_buffers_ = false;
  SharedFuture<Chunk> reading_;
  Instant deadline_;
  Chunk given_;

  bool trusts_page_cache_;
  std::uint64_t cached_end_ = 0;
  Instant looked_at_;
  http::ByteRange lent_;  ///< From the first byte that was lent to the last, less what has been checked again.
  SharedFuture<Chunk> rechecking_;
};

std::unique_ptr<BodyStream> BodyFile::open(http::ByteRange range) const {
  assert(range.start <= range.end && range.end <= size());
  return std::make_unique<Stream>(shared_from_this(), range);
}

}  // namespace translucent::cache
