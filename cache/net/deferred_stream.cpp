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

}  // namespace

std::unique_ptr<BodyStream> deferred(const Executor& executor, Task<std::unique_ptr<BodyStream>> task) {
  auto slot = std::make_shared<Slot>();
  spawn(executor, fill(slot, std::move(task)));
  return std::make_unique<DeferredStream>(std::move(slot));
}

Task<std::optional<std::string>> read_all(Executor executor, std::unique_ptr<BodyStream> stream, std::size_t most) {
  const auto waiter = Waiter::make(executor);
  std::string text;
  for (std::vector<std::string_view> pieces;; pieces.clear()) {
    const Flow flow = stream->poll(pieces, waiter);
    for (const auto piece : pieces) text += piece;
    if (text.size() > most || flow == Flow::broken || flow == Flow::lost) co_return std::nullopt;
    if (flow == Flow::end) co_return text;
    if (flow == Flow::waiting) co_await waiter->wait(Clock::now() + 5s);
  }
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
