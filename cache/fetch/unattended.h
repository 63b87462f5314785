// A fetch whose clients have all left goes on for the store's sake, but only toward an end that is in sight.
#pragma once

#include <functional>
#include <optional>

#include "cache/fetch/fetch_table.h"
#include "cache/net/waiter.h"
#include "cache/stats/counters.h"
#include "common/units.h"

namespace translucent::cache {

/// `received` and `elapsed` count from when the last client left. `remaining` is unknown for a body with no length.
inline bool is_worth_finishing(std::optional<std::uint64_t> remaining, std::uint64_t received, Duration elapsed) {
  constexpr Duration time_to_show_pace = 5s;
  constexpr Duration time_limit = 10min;
  if (!remaining) return elapsed < time_to_show_pace && received < 64 * mebibyte;
  if (elapsed < time_to_show_pace) return true;
  const double bytes_in_time =
      static_cast<double>(received) * (std::chrono::duration<double>{time_limit - elapsed} / elapsed);
  return static_cast<double>(*remaining) < bytes_in_time;
}

/// While it lives, it watches the readers of one transfer.
class UnattendedWatch {
 public:
  struct Progress {
    bool is_stored = false;
    std::optional<std::uint64_t> remaining;
  };

  /// `abandon` is called if the fetch should end, as it does at once beyond `limit` unattended ones.
  UnattendedWatch(const Executor& executor, unsigned limit, FetchTable& fetches, Counters& counters,
                  std::shared_ptr<Transfer> transfer, std::function<Progress()> progress,
                  std::function<void()> abandon);
  UnattendedWatch(const UnattendedWatch&) = delete;
  ~UnattendedWatch();

 private:
  struct State;

  static Task<> run(unsigned limit, FetchTable& fetches, Counters& counters, std::shared_ptr<State> state);

  std::shared_ptr<State> state_;
};

}  // namespace translucent::cache
