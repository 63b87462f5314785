#include "cache/net/deferred_stream.h"

#include "cache/net/waiter.h"

namespace translucent::cache {
namespace {

struct Slot {
  std::unique_ptr<BodyStream> stream;
  bool is_settled = false;
  WaitList waiting;
};

Task<> fill(std::shared_ptr<Slot> slot, Task<std::unique_ptr<BodyStream>> task) {
  // Even if the task throws, its reader must hear.
  const std::unique_ptr<Slot, void (*)(Slot*)> settler{slot.get(), [](Slot* settled) {
                                                         settled->is_settled = true;
                                                         settled->waiting.wake_all();
                                                       }};
  slot->stream = co_await std::move(task);
}

class DeferredStream final : public BodyStream {
 public:
  explicit DeferredStream(std::shared_ptr<Slot> slot) : slot_{std::move(slot)} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    if (slot_->stream) return slot_->stream->poll(pieces, waker);
    if (slot_->is_settled) return Flow::broken;
    slot_->waiting.add(waker);
    return Flow::waiting;
  }

 private:
  std::shared_ptr<Slot> slot_;
};

/// What has been read of a stream, and then its rest.
class RereadStream final : public BodyStream {
 public:
  RereadStream(std::string start, Flow after_start, std::unique_ptr<BodyStream> rest)
      : start_{std::move(start)}, after_start_{after_start}, rest_{std::move(rest)} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    if (std::exchange(has_begun_, true)) return rest_->poll(pieces, waker);
    pieces.emplace_back(start_);
    return after_start_ == Flow::waiting ? Flow::more : after_start_;
  }

 private:
  std::string start_;
  Flow after_start_;
  std::unique_ptr<BodyStream> rest_;
  bool has_begun_ = false;
};

auto up_to(std::size_t most, std::string& text) {
  return [most, &text](std::string_view bytes) { return text.append(bytes).size() <= most; };
}

}  // namespace

std::unique_ptr<BodyStream> deferred(const Executor& executor, Task<std::unique_ptr<BodyStream>> task) {
  auto slot = std::make_shared<Slot>();
  spawn(executor, fill(slot, std::move(task)));
  return std::make_unique<DeferredStream>(std::move(slot));
}

Task<Flow> read_while(Executor executor, BodyStream& stream, std::function<bool(std::string_view)> take) {
  const auto waiter = Waiter::make(executor);
  for (std::vector<std::string_view> pieces;; pieces.clear()) {
    const Flow flow = stream.poll(pieces, waiter);
    bool wants_more = true;
    for (const auto piece : pieces) wants_more = take(piece) && wants_more;
    if (!wants_more || (flow != Flow::more && flow != Flow::waiting)) co_return flow;
    if (flow == Flow::waiting) co_await waiter->wait(Clock::now() + 5s);
  }
}

Task<std::optional<std::string>> read_all(Executor executor, std::shared_ptr<BodyStream> stream, std::size_t most) {
  std::string text;
  const Flow flow = co_await read_while(executor, *stream, up_to(most, text));
  co_return flow == Flow::end&& text.size() <= most ? std::optional{std::move(text)} : std::nullopt;
}

Task<std::optional<std::string>> peek_all(Executor executor, std::unique_ptr<BodyStream>& stream, std::size_t most) {
  std::string text;
  const Flow flow = co_await read_while(executor, *stream, up_to(most, text));
  stream = std::make_unique<RereadStream>(text, flow, std::move(stream));
  co_return flow == Flow::end&& text.size() <= most ? std::optional{std::move(text)} : std::nullopt;
}

Task<bool> skip_all(Executor executor, std::unique_ptr<BodyStream> stream, Instant deadline) {
  const auto waiter = Waiter::make(executor);
  for (std::vector<std::string_view> pieces;; pieces.clear()) {
    const Flow flow = stream->poll(pieces, waiter);
    if (flow != Flow::more && flow != Flow::waiting) co_return flow == Flow::end;
    if (flow == Flow::waiting && Clock::now() >= deadline) co_return false;
    if (flow == Flow::waiting) co_await waiter->wait(deadline);
  }
}

}  // namespace translucent::cache
