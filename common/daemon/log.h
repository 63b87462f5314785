// The daemon's log on stderr. Every line is made printable, so text from the network is safe to pass.
#pragma once

#include <fmt/core.h>

#include <atomic>
#include <string_view>

#include "common/clock.h"
#include "common/result.h"

namespace translucent::log {

enum class Level { debug, info, warning };

Result<Level> parse_level(std::string_view text);
/// Lines below it are left out.
void set_level(Level level);
bool is_on(Level level);

void write(Level level, std::string_view line);

template <class... Arguments>
void debug(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  if (is_on(Level::debug)) write(Level::debug, fmt::format(format, std::forward<Arguments>(arguments)...));
}

template <class... Arguments>
void info(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  write(Level::info, fmt::format(format, std::forward<Arguments>(arguments)...));
}

template <class... Arguments>
void warning(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  write(Level::warning, fmt::format(format, std::forward<Arguments>(arguments)...));
}

/// For a fault that can strike every packet or request: logs it once a minute at most. A counter tells the rest.
class Throttle {
 public:
  template <class... Arguments>
  void warning(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
    if (admit(Clock::now())) log::warning(format, std::forward<Arguments>(arguments)...);
  }

  bool admit(Instant now) {
    Instant quiet_until = quiet_until_.load();
    return now >= quiet_until && quiet_until_.compare_exchange_strong(quiet_until, now + 1min);
  }

 private:
  std::atomic<Instant> quiet_until_{Instant::min()};
};

}  // namespace translucent::log
