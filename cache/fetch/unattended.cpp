#include "cache/fetch/unattended.h"

#include <boost/asio/post.hpp>

#include "cache/sync/scoped_count.h"

namespace translucent::cache {

constexpr Duration time_between_checks = 100ms;

/// Most fetches end before any reader leaves, so the watch gets its task only when one has.
struct UnattendedWatch::State final : Wakeable, std::enable_shared_from_this<State> {
  State(const Fetcher& owner, std::shared_ptr<Transfer> watched) : fetcher{owner}, transfer{std::move(watched)} {}

  void wake() override {
    if (!awaits_leaver.exchange(false)) return;
    asio::post(fetcher.executor, [self = shared_from_this()] { spawn(self->fetcher.executor, run(self)); });
  }

  bool is_unattended(const Waker& waker) const { return transfer && !transfer->body().has_readers(waker); }

  const Fetcher& fetcher;
  std::shared_ptr<Transfer> transfer;  ///< Null once the watch has ended.
  std::function<Progress()> progress;
  std::function<void()> abandon;
  std::atomic<bool> awaits_leaver = true;
  std::shared_ptr<Waiter> waiter;  ///< Of its task.
};

UnattendedWatch::UnattendedWatch(const Fetcher& fetcher, std::shared_ptr<Transfer> transfer,
                                 std::function<Progress()> progress, std::function<void()> abandon)
    : state_{std::make_shared<State>(fetcher, std::move(transfer))} {
  state_->progress = std::move(progress);
  state_->abandon = std::move(abandon);
  if (state_->is_unattended(state_)) state_->wake();
}

void UnattendedWatch::stop() {
  state_->awaits_leaver = false;
  state_->transfer.reset();
  if (state_->waiter) state_->waiter->wake();
}

Task<> UnattendedWatch::run(std::shared_ptr<State> state) {
  Counters& counters = state->fetcher.counters;
  const auto waiter = state->waiter = Waiter::make(state->fetcher.executor);
  while (state->transfer) {
    if (!state->is_unattended(waiter)) {
      co_await waiter->wait();
      continue;
    }
    const bool has_room = counters.unattended_fetches < state->fetcher.settings.max_unattended;
    const ScopedCount unattended{counters.unattended_fetches};
    // Its clients have given up on the origin, so the next ones should not wait behind it for long.
    if (!state->progress().has_begun) state->transfer->note_progress(WallClock::now());
    Instant since = Clock::now();
    const std::uint64_t size_then = state->transfer->body().window().end;
    const auto goes_on = [&] {
      const Progress progress = state->progress();
      if (!progress.has_begun) since = Clock::now();
      const std::uint64_t received = state->transfer->body().window().end - size_then;
      return has_room && progress.is_useful && is_worth_finishing(progress.remaining, received, Clock::now() - since);
    };
    while (state->is_unattended(waiter) && goes_on()) co_await waiter->wait(Clock::now() + time_between_checks);
    // First, since a request on another thread may be joining.
    if (state->is_unattended(waiter)) state->fetcher.state.fetches.remove(*state->transfer);
    if (state->is_unattended(waiter)) {
      if (state->progress().is_useful) counters.abandoned_fetches.add();
      co_return state->abandon();
    }
  }
}

}  // namespace translucent::cache
