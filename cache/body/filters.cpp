#include "cache/body/filters.h"

#include <zlib.h>

#include "cache/body/memory_body.h"
#include "common/bytes.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// A client that stalls keeps a step in each filter, and what one poll gave, outside the memory budget. So both are
/// small.
constexpr std::size_t step_size = 2 * kibibyte;
constexpr std::size_t steps_per_poll = 4;
/// For zlib, on top of the window's size.
constexpr int gzip_only = 16;

/// Reads another stream in steps that are no larger than its user wants.
class StepReader {
 public:
  explicit StepReader(std::unique_ptr<BodyStream> stream) : stream_{std::move(stream)} {}

  /// Empty if there is nothing now, and `flow` then says why.
  std::string_view next(const Waker& waker) {
    if (pieces_.empty() && (flow_ == Flow::more || flow_ == Flow::waiting)) flow_ = stream_->poll(pieces_, waker);
    std::erase(pieces_, std::string_view{});
    return pieces_.empty() ? std::string_view{} : pieces_.front().substr(0, step_size);
  }

  void consume(std::size_t size) {
    if (size > 0) pieces_.front().remove_prefix(size);
    std::erase(pieces_, std::string_view{});
  }

  Flow flow() const { return pieces_.empty() ? flow_ : Flow::more; }

 private:
  std::unique_ptr<BodyStream> stream_;
  std::vector<std::string_view> pieces_;
  Flow flow_ = Flow::more;
};

class FilteredStream final : public BodyStream {
 public:
  FilteredStream(std::unique_ptr<BodyStream> stream, TextFilter filter)
      : input_{std::move(stream)}, filter_{std::move(filter)} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    output_.clear();
    // With room for what a filter adds, since growing would double it.
    output_.reserve(steps_per_poll * step_size + step_size / 2);
    for (std::size_t steps = 0; steps == 0 || (steps < steps_per_poll && input_.flow() == Flow::more); ++steps) {
      const std::string_view bytes = input_.next(waker);
      input_.consume(bytes.size());
      filter_(bytes, input_.flow() == Flow::end, output_);
    }
    if (!output_.empty()) pieces.emplace_back(output_);
    return input_.flow();
  }

 private:
  StepReader input_;
  TextFilter filter_;
  std::string output_;
};

class GunzipStream final : public BodyStream {
 public:
  explicit GunzipStream(std::unique_ptr<BodyStream> stream) : input_{std::move(stream)} {
    if (inflateInit2(&state_, MAX_WBITS + gzip_only) != Z_OK) throw std::bad_alloc{};
  }
  GunzipStream(const GunzipStream&) = delete;
  ~GunzipStream() override { inflateEnd(&state_); }

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    const std::string_view bytes = input_.next(waker);
    // A file may have several members.
    if (result_ == Z_STREAM_END && !bytes.empty()) result_ = inflateReset(&state_);
    if (result_ == Z_STREAM_END) return input_.flow();

    state_.next_in = const_cast<Bytef*>(as_bytes(bytes).data());
    state_.avail_in = bytes.size();
    state_.next_out = output_.data();
    state_.avail_out = output_.size();
    result_ = inflate(&state_, Z_NO_FLUSH);
    if (result_ != Z_OK && result_ != Z_STREAM_END && result_ != Z_BUF_ERROR) return Flow::broken;
    input_.consume(bytes.size() - state_.avail_in);
    pieces.push_back(as_text(output_).substr(0, output_.size() - state_.avail_out));

    if (result_ == Z_STREAM_END) return input_.flow();
    if (state_.avail_out == 0) return Flow::more;
    return input_.flow() == Flow::end ? Flow::broken : input_.flow();
  }

 private:
  StepReader input_;
  z_stream state_{};
  int result_ = Z_OK;
  std::vector<std::uint8_t> output_ = std::vector<std::uint8_t>(step_size);
};

}  // namespace

std::unique_ptr<BodyStream> filtered(std::unique_ptr<BodyStream> stream, TextFilter filter) {
  return std::make_unique<FilteredStream>(std::move(stream), std::move(filter));
}

TextFilter gzip_filter() {
  const std::shared_ptr<z_stream> state{new z_stream{}, [](z_stream* ended) {
                                          deflateEnd(ended);
                                          delete ended;
                                        }};
  constexpr int memory_level = 6;
  if (deflateInit2(state.get(), Z_BEST_SPEED, Z_DEFLATED, MAX_WBITS + gzip_only, memory_level, Z_DEFAULT_STRATEGY) !=
      Z_OK)
    throw std::bad_alloc{};
  return [state](std::string_view bytes, bool is_last, std::string& out) {
    state->next_in = const_cast<Bytef*>(as_bytes(bytes).data());
    state->avail_in = bytes.size();
    std::array<std::uint8_t, step_size> block{};
    do {
      state->next_out = block.data();
      state->avail_out = block.size();
      deflate(state.get(), is_last ? Z_FINISH : Z_NO_FLUSH);
      out += as_text(block).substr(0, block.size() - state->avail_out);
    } while (state->avail_out == 0);
  };
}

std::unique_ptr<BodyStream> gunzipped(std::unique_ptr<BodyStream> stream) {
  return std::make_unique<GunzipStream>(std::move(stream));
}

std::optional<std::string> gunzip(std::string bytes, std::size_t most) {
  const auto body = MemoryBody::of(std::move(bytes));
  GunzipStream stream{body->open({0, body->size()})};
  std::string text;
  for (std::vector<std::string_view> pieces;; pieces.clear()) {
    const Flow flow = stream.poll(pieces, nobody());
    for (const auto piece : pieces) text += piece;
    if (text.size() > most || (flow != Flow::more && flow != Flow::end)) return std::nullopt;
    if (flow == Flow::end) return text;
  }
}

}  // namespace translucent::cache
