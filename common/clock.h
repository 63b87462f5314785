#pragma once

#include <chrono>
#include <ctime>

namespace translucent {

using namespace std::chrono_literals;

/// For deadlines and intervals: it never jumps.
using Clock = std::chrono::steady_clock;
using Instant = Clock::time_point;
using Duration = Clock::duration;

/// The `Clock` at the kernel's last tick, which is much quicker to read.
inline Instant coarse_now() {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
  return Instant{std::chrono::seconds{now.tv_sec} + std::chrono::nanoseconds{now.tv_nsec}};
}

/// For a time-out that is set often and seldom reached: `limit` from now, or up to a tick later.
inline Instant coarse_deadline(Duration limit) {
  constexpr Duration longest_tick = 10ms;
  return coarse_now() + longest_tick + limit;
}

/// For dates that other hosts read or wrote.
using WallClock = std::chrono::system_clock;
using WallTime = WallClock::time_point;

}  // namespace translucent
