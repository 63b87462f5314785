// A fetch whose clients have all left goes on for the store's sake, but only toward an end that is in sight.
#pragma once

#include <functional>
#include <optional>

#include "cache/fetch/source.h"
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
    /// With no reader.
    bool is_useful = false;
    /// Until the response has begun, only the time-outs and the limit on such fetches end the wait for it.
    bool has_begun = false;
    std::optional<std::uint64_t> remaining;
  };

  /// `abandon` is called if the fetch should end, as it does at once beyond the limit on unattended ones.
  UnattendedWatch(const Fetcher& fetcher, std::shared_ptr<Transfer> transfer, std::function<Progress()> progress,
                  std::function<void()> abandon);
  UnattendedWatch(const UnattendedWatch&) = delete;
  ~UnattendedWatch() { stop(); }

  void stop();

 private:
  struct State;

  static Task<> run(std::shared_ptr<State> state);

  std::shared_ptr<State> state_;
};

}  // namespace translucent::cache
