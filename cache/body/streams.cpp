#include "cache/body/streams.h"

#include <span>
#include <utility>

namespace translucent::cache {
namespace {

class Chain final : public BodyStream {
 public:
  explicit Chain(std::function<std::unique_ptr<BodyStream>()> next) : next_{std::move(next)}, coming_{next_()} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    if (is_between_) {
      if (!coming_) return Flow::end;
      current_ = std::exchange(coming_, next_());
    }
    const Flow flow = current_->poll(pieces, waker);
    is_between_ = flow == Flow::end;
    return is_between_ && coming_ ? Flow::more : flow;
  }

 private:
  std::function<std::unique_ptr<BodyStream>()> next_;
  std::unique_ptr<BodyStream> coming_;
  std::unique_ptr<BodyStream> current_;
  bool is_between_ = true;
};

/// How far a stream has been read, and what it gave that nobody has taken yet.
struct Cursor {
  std::unique_ptr<BodyStream> stream;
  std::uint64_t offset = 0;
  std::vector<std::string_view> left_over;
  Flow flow = Flow::more;
};

class RangeStream final : public BodyStream {
 public:
  RangeStream(std::shared_ptr<Cursor> cursor, http::ByteRange range) : cursor_{std::move(cursor)}, range_{range} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    auto& [stream, offset, left_over, flow] = *cursor_;
    if (flow == Flow::waiting) flow = Flow::more;
    if (left_over.empty() && flow == Flow::more) flow = stream->poll(left_over, waker);

    for (std::string_view& piece : left_over) {
      const std::uint64_t skipped =
          std::min<std::uint64_t>(piece.size(), range_.start - std::min(range_.start, offset));
      const auto taken = piece.substr(skipped, range_.end - offset - skipped);
      if (!taken.empty()) pieces.push_back(taken);
      piece.remove_prefix(skipped + taken.size());
      offset += skipped + taken.size();
    }
    std::erase(left_over, std::string_view{});
    if (offset >= range_.end) return Flow::end;
    return flow == Flow::end ? Flow::broken : flow;
  }

 private:
  std::shared_ptr<Cursor> cursor_;
  http::ByteRange range_;
};

class InOrderBody final : public Body {
 public:
  InOrderBody(std::unique_ptr<BodyStream> stream, http::ByteRange held)
      : cursor_{std::make_shared<Cursor>(Cursor{std::move(stream), held.start})}, size_{held.end} {}

  std::uint64_t size() const override { return size_; }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override {
    return std::make_unique<RangeStream>(cursor_, range);
  }

 private:
  std::shared_ptr<Cursor> cursor_;
  std::uint64_t size_;
};

class Continuation final : public BodyStream {
 public:
  Continuation(ResumeJoiner joiner, std::unique_ptr<BodyStream> stream)
      : joiner_{std::move(joiner)}, stream_{std::move(stream)} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    const std::size_t before = pieces.size();
    const Flow flow = stream_->poll(pieces, waker);
    if (joiner_.is_joined()) return flow;
    for (std::string_view& piece : std::span{pieces}.subspan(before)) {
      const auto fresh = joiner_.pass(piece);
      if (!fresh) {
        pieces.resize(before);
        return Flow::broken;
      }
      piece = *fresh;
    }
    return flow == Flow::end && !joiner_.is_joined() ? Flow::broken : flow;
  }

 private:
  ResumeJoiner joiner_;
  std::unique_ptr<BodyStream> stream_;
};

class HeldEndStream final : public BodyStream {
 public:
  HeldEndStream(std::unique_ptr<BodyStream> stream, std::uint64_t length, std::function<Flow(const Waker&)> ending,
                std::function<void(std::string_view)> see)
      : stream_{std::move(stream)}, left_{length}, ending_{std::move(ending)}, see_{std::move(see)} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    if (!is_at_end_) {
      const std::size_t before = pieces.size();
      const Flow flow = stream_->poll(pieces, waker);
      for (std::string_view& piece : std::span{pieces}.subspan(before)) {
        if (see_) see_(piece);
        left_ -= piece.size();
        if (left_ > 0 || piece.empty()) continue;
        last_byte_.push_back(piece.back());
        piece.remove_suffix(1);
      }
      is_at_end_ = left_ == 0 || flow == Flow::end;
      if (!is_at_end_) return flow;
    }
    const Flow ending = ending_(waker);
    if (ending == Flow::end) pieces.emplace_back(last_byte_);
    return ending;
  }

 private:
  std::unique_ptr<BodyStream> stream_;
  std::uint64_t left_;
  std::function<Flow(const Waker&)> ending_;
  std::function<void(std::string_view)> see_;
  std::string last_byte_;
  bool is_at_end_ = false;
};

}  // namespace

std::unique_ptr<BodyStream> with_end_held(std::unique_ptr<BodyStream> stream, std::optional<std::uint64_t> length,
                                          std::function<Flow(const Waker&)> ending,
                                          std::function<void(std::string_view)> see) {
  return std::make_unique<HeldEndStream>(std::move(stream), length.value_or(UINT64_MAX), std::move(ending),
                                         std::move(see));
}

std::unique_ptr<BodyStream> chain(std::function<std::unique_ptr<BodyStream>()> next) {
  return std::make_unique<Chain>(std::move(next));
}

std::shared_ptr<const Body> read_in_order(std::unique_ptr<BodyStream> stream, http::ByteRange held) {
  return std::make_shared<InOrderBody>(std::move(stream), held);
}

std::unique_ptr<BodyStream> without_repeated_bytes(ResumeJoiner joiner, std::unique_ptr<BodyStream> stream) {
  return std::make_unique<Continuation>(std::move(joiner), std::move(stream));
}

}  // namespace translucent::cache
