// How long an answer that takes several requests is waited for, when something stored could stand in for it.
#include "cache/digests/choices.h"
#include "cache/digests/content_responder.h"
#include "cache/fetch/stand_ins.h"
#include "cache/net/waiter.h"
#include "cache/sync/scoped_count.h"

namespace translucent::cache {
namespace {

/// A task of its own that comes up with a reply. It ends with this, unless it is left to go on.
class Asking {
 public:
  Asking(const Executor& executor, Task<Reply> task) : state_{std::make_shared<State>(Waiter::make(executor))} {
    spawn(executor, run(state_, std::move(task)), cancellation_);
  }
  Asking(const Asking&) = delete;
  ~Asking() {
    if (!state_->has_ended && !state_->unattended) cancellation_->emit(asio::cancellation_type::terminal);
  }

  /// False if the deadline came first.
  Task<bool> wait(Instant deadline) {
    while (!state_->has_ended && Clock::now() < deadline) co_await state_->waiter->wait(deadline);
    co_return state_->has_ended;
  }

  std::optional<Reply>& reply() { return state_->reply; }
  void go_on(std::atomic<std::size_t>& count) { state_->unattended.emplace(count); }

 private:
  struct State {
    explicit State(std::shared_ptr<Waiter> own_waiter) : waiter{std::move(own_waiter)} {}

    std::shared_ptr<Waiter> waiter;
    std::optional<Reply> reply;
    bool has_ended = false;
    std::optional<ScopedCount> unattended;
  };

  static Task<> run(std::shared_ptr<State> state, Task<Reply> task) {
    // Even if the task throws.
    const std::unique_ptr<State, void (*)(State*)> ender{state.get(), [](State* ended) {
                                                           ended->has_ended = true;
                                                           ended->waiter->wake();
                                                         }};
    state->reply = co_await std::move(task);
  }

  const std::shared_ptr<State> state_;
  const std::shared_ptr<asio::cancellation_signal> cancellation_ = std::make_shared<asio::cancellation_signal>();
};

}  // namespace

Task<Reply> ContentResponder::with_fallback(SharedRequest request, Task<Reply> task, StandIn stand_in) {
  const std::optional<Instant> deadline = co_await time_to_fall_back(fetcher_, *request);
  std::optional<Reply> copy;
  if (!deadline) copy = co_await (this->*stand_in)(request);
  if (copy) co_return std::move(*copy);
  co_return co_await with_fallback_at(deadline.value_or(Instant::max()), request, std::move(task), stand_in);
}

Task<Reply> ContentResponder::with_fallback_at(Instant deadline, SharedRequest request, Task<Reply> task,
                                               StandIn stand_in) {
  std::optional<Reply> copy;
  Asking asking{fetcher_.executor, std::move(task)};
  const bool is_in_time = co_await asking.wait(deadline);
  if (!is_in_time) {
    copy = co_await (this->*stand_in)(request);
    if (!copy) co_await asking.wait(Instant::max());
  }
  std::optional<Reply>& reply = asking.reply();
  if (reply && !is_outage(*reply)) co_return std::move(*reply);
  if (is_in_time) copy = co_await (this->*stand_in)(request);
  if (!copy) co_return reply ? std::move(*reply) : Reply::error_page(given_up(), fetcher_.identity);

  if (!reply) fetcher_.upstream.origins.health.note_silence(*request, Clock::now());
  std::atomic<std::size_t>& unattended = fetcher_.counters.unattended_fetches;
  if (!reply && unattended < fetcher_.settings.max_unattended) asking.go_on(unattended);
  co_return std::move(*copy);
}

}  // namespace translucent::cache
