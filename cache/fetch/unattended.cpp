#include "cache/fetch/unattended.h"

#include "cache/sync/scoped_count.h"

namespace translucent::cache {

constexpr Duration time_between_checks = 100ms;

struct UnattendedWatch::State {
  std::shared_ptr<Transfer> transfer;  ///< Null once the watch has ended.
  std::function<Progress()> progress;
  std::function<void()> abandon;
  std::shared_ptr<Waiter> waiter;

  bool is_unattended() const { return transfer && !transfer->body().has_readers(waiter); }
};

UnattendedWatch::UnattendedWatch(const Executor& executor, unsigned limit, FetchTable& fetches, Counters& counters,
                                 std::shared_ptr<Transfer> transfer, std::function<Progress()> progress,
                                 std::function<void()> abandon)
    : state_{std::make_shared<State>(
          State{std::move(transfer), std::move(progress), std::move(abandon), Waiter::make(executor)})} {
  spawn(executor, run(limit, fetches, counters, state_));
}

UnattendedWatch::~UnattendedWatch() {
  state_->transfer.reset();
  state_->waiter->wake();
}

Task<> UnattendedWatch::run(unsigned limit, FetchTable& fetches, Counters& counters, std::shared_ptr<State> state) {
  while (state->transfer) {
    if (!state->is_unattended()) {
      co_await state->waiter->wait();
      continue;
    }
    const bool has_room = counters.unattended_fetches < limit;
    const ScopedCount unattended{counters.unattended_fetches};
    const Instant since = Clock::now();
    const std::uint64_t size_then = state->transfer->body().window().end;
    const auto goes_on = [&] {
      const Progress progress = state->progress();
      const std::uint64_t received = state->transfer->body().window().end - size_then;
      return has_room && progress.is_stored && is_worth_finishing(progress.remaining, received, Clock::now() - since);
    };
    while (state->is_unattended() && goes_on()) co_await state->waiter->wait(Clock::now() + time_between_checks);

    // First, since a request on another thread may be joining.
    if (state->is_unattended()) fetches.remove(*state->transfer);
    if (state->is_unattended()) {
      if (state->progress().is_stored) counters.abandoned_fetches.Increment();
      co_return state->abandon();
    }
  }
}

}  // namespace translucent::cache
