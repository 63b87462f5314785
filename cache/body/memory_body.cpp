#include "cache/body/memory_body.h"

#include <algorithm>
#include <cassert>

#include "common/units.h"

namespace translucent::cache {

/// Below this, a copy is cheaper than the system calls that spare it.
constexpr std::uint64_t smallest_in_pages = 64 * kibibyte;
/// Pages that were lent cost more to use again, which only a popular body repays.
constexpr unsigned readers_before_lending = 2;

class MemoryBody::PageStream final : public BodyStream {
 public:
  PageStream(std::shared_ptr<const MemoryBody> body, http::ByteRange range)
      : body_{std::move(body)}, pages_{body_->pages_.value()}, rest_{range} {
    const bool is_popular = body_->readers_so_far_ >= readers_before_lending;
    if (!is_popular) ++body_->readers_so_far_;
    lends_ = is_popular && range.size() >= smallest_in_pages;
  }

  Flow poll(std::vector<std::string_view>& pieces, const Waker& /*waker*/) override {
    const std::uint64_t size = std::min(rest_.size(), mebibyte);
    if (size > 0) pieces.emplace_back(&pages_.bytes()[rest_.start], size);
    rest_.start += size;
    return rest_.size() > 0 ? Flow::more : Flow::end;
  }

  std::optional<Extent> next_extent() override {
    if (!lends_ || rest_.size() == 0) return std::nullopt;
    return Extent{.size = rest_.size(), .memory = pages_.lend() + rest_.start};
  }

  void advance(std::size_t size) override { rest_.start += size; }

 private:
  std::shared_ptr<const MemoryBody> body_;
  const Pages& pages_;
  http::ByteRange rest_;
  bool lends_ = false;
};

class MemoryBody::ChunkStream final : public BodyStream {
 public:
  ChunkStream(std::shared_ptr<const MemoryBody> body, http::ByteRange range) : body_{std::move(body)}, rest_{range} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& /*waker*/) override {
    constexpr int pieces_per_poll = 32;
    const std::scoped_lock lock{body_->mutex_};
    auto piece = std::ranges::upper_bound(body_->pieces_, rest_.start, {}, &Piece::end);
    for (int count = 0; count < pieces_per_poll && rest_.size() > 0; ++count, ++piece) {
      const std::string_view bytes = *piece->chunk;
      pieces.push_back(bytes.substr(bytes.size() - (piece->end - rest_.start), rest_.size()));
      rest_.start += pieces.back().size();
    }
    return rest_.size() > 0 ? Flow::more : Flow::end;
  }

 private:
  std::shared_ptr<const MemoryBody> body_;
  http::ByteRange rest_;
};

std::uint64_t MemoryBody::footprint_of(std::uint64_t length) {
  return length >= smallest_in_pages ? Pages::footprint_of(length) : length;
}

MemoryBody::MemoryBody(Reservation::Account account, std::optional<std::uint64_t> length)
    : reservation_{std::move(account)} {
  if (length && *length >= smallest_in_pages) pages_.emplace(*length, Pages::Filling::gradual);
}

std::shared_ptr<const Body> MemoryBody::of(std::string text) {
  auto body = std::make_shared<MemoryBody>();
  body->append(std::make_shared<const std::string>(std::move(text)));
  return body;
}

Chunk MemoryBody::append(const Chunk& chunk) {
  if (pages_) {
    assert(size_ + chunk->size() <= pages_->bytes().size());
    char* const place = pages_->bytes().data() + size_;
    size_ += chunk->copy(place, chunk->size());
    return {shared_from_this(), {place, chunk->size()}};
  }
  const std::scoped_lock lock{mutex_};
  const Piece& added = pieces_.emplace_back(Piece{size_ + chunk->size(), chunk.compact()});
  size_ = added.end;
  return {shared_from_this(), *added.chunk};
}

bool MemoryBody::fill(const std::function<bool(std::span<char>)>& write) {
  const std::span<char> all = pages_.value().bytes();
  if (!write(all)) return false;
  size_ = all.size();
  return true;
}

std::unique_ptr<BodyStream> MemoryBody::open(http::ByteRange range) const {
  assert(range.start <= range.end && range.end <= size());
  if (pages_) return std::make_unique<PageStream>(shared_from_this(), range);
  return std::make_unique<ChunkStream>(shared_from_this(), range);
}

}  // namespace translucent::cache
