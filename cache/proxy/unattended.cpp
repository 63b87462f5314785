#include "cache/proxy/unattended.h"

#include "cache/proxy/counted.h"
#include "cache/worker.h"

namespace translucent::cache {

constexpr unsigned max_unattended = 256;
constexpr Duration time_between_checks = 100ms;

struct UnattendedWatch::State {
  std::shared_ptr<Transfer> transfer;  ///< Null once the watch has ended.
  std::function<Progress()> progress;
  std::function<void()> abandon;
  std::shared_ptr<Waiter> waiter;

  bool is_unattended() const { return transfer && !transfer->body().has_readers(waiter); }
};

UnattendedWatch::UnattendedWatch(Worker& worker, std::shared_ptr<Transfer> transfer, std::function<Progress()> progress,
                                 std::function<void()> abandon)
    : state_{std::make_shared<State>(
          State{std::move(transfer), std::move(progress), std::move(abandon), Waiter::make(worker.executor)})} {
  spawn(worker.executor, run(worker, state_));
}

UnattendedWatch::~UnattendedWatch() {
  state_->transfer.reset();
  state_->waiter->wake();
}

Task<> UnattendedWatch::run(Worker& worker, std::shared_ptr<State> state) {
  Shared& shared = worker.shared;
  while (state->transfer) {
    if (!state->is_unattended()) {
      co_await state->waiter->wait();
      continue;
    }
    const bool has_room = shared.unattended_fetches < std::min(max_unattended, worker.config.connections.in_all);
    const Counted unattended{shared.unattended_fetches};
    const Instant since = Clock::now();
    const std::uint64_t size_then = state->transfer->body().window().end;
    const auto goes_on = [&] {
      const Progress progress = state->progress();
      const std::uint64_t received = state->transfer->body().window().end - size_then;
      return has_room && progress.is_stored && is_worth_finishing(progress.remaining, received, Clock::now() - since);
    };
    while (state->is_unattended() && goes_on()) co_await state->waiter->wait(Clock::now() + time_between_checks);

    // First, since a request on another thread may be joining.
    if (state->is_unattended()) shared.fetches.remove(*state->transfer);
    if (state->is_unattended()) {
      if (state->progress().is_stored) shared.counters.abandoned_fetches.Increment();
      co_return state->abandon();
    }
  }
}

}  // namespace translucent::cache
