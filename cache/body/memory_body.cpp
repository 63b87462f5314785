#include "cache/body/memory_body.h"

#include <algorithm>
#include <cassert>

namespace translucent::cache {

class MemoryBody::Stream final : public BodyStream {
 public:
  Stream(std::shared_ptr<const MemoryBody> body, http::ByteRange range) : body_{std::move(body)}, rest_{range} {}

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

std::shared_ptr<const Body> MemoryBody::of(std::string text) {
  auto body = std::make_shared<MemoryBody>();
  body->append(std::make_shared<const std::string>(std::move(text)));
  return body;
}

void MemoryBody::append(Chunk chunk) {
  const std::scoped_lock lock{mutex_};
  const std::uint64_t end = size_ + chunk->size();
  pieces_.push_back({end, std::move(chunk)});
  size_ = end;
}

std::unique_ptr<BodyStream> MemoryBody::open(http::ByteRange range) const {
  assert(range.start <= range.end && range.end <= size());
  return std::make_unique<Stream>(shared_from_this(), range);
}

}  // namespace translucent::cache
