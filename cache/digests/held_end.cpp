#include "cache/digests/held_end.h"

#include <span>

namespace translucent::cache {
namespace {

class HeldEndStream final : public BodyStream {
 public:
  HeldEndStream(std::shared_ptr<BodyPipe> pipe, std::unique_ptr<BodyStream> stream, std::uint64_t length)
      : pipe_{std::move(pipe)}, stream_{std::move(stream)}, left_{length} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    if (!is_at_end_) {
      const std::size_t before = pieces.size();
      const Flow flow = stream_->poll(pieces, waker);
      for (std::string_view& piece : std::span{pieces}.subspan(before)) {
        left_ -= piece.size();
        if (left_ > 0 || piece.empty()) continue;
        last_byte_ = piece.substr(piece.size() - 1);
        piece.remove_suffix(1);
      }
      is_at_end_ = left_ == 0 || flow == Flow::end;
      if (!is_at_end_) return flow;
    }
    const Flow ending = pipe_->ending(waker);
    if (ending == Flow::end) pieces.emplace_back(last_byte_);
    return ending;
  }

 private:
  std::shared_ptr<BodyPipe> pipe_;
  std::unique_ptr<BodyStream> stream_;
  std::uint64_t left_;
  std::string last_byte_;
  bool is_at_end_ = false;
};

}  // namespace

std::unique_ptr<BodyStream> ending_with(std::shared_ptr<BodyPipe> pipe, std::unique_ptr<BodyStream> stream,
                                        std::optional<std::uint64_t> length) {
  return std::make_unique<HeldEndStream>(std::move(pipe), std::move(stream), length.value_or(UINT64_MAX));
}

}  // namespace translucent::cache
