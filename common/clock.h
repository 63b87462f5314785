#pragma once

#include <chrono>

namespace translucent {

using namespace std::chrono_literals;

/// For deadlines and intervals: it never jumps.
using Clock = std::chrono::steady_clock;
using Instant = Clock::time_point;
using Duration = Clock::duration;

/// For dates that other hosts read or wrote.
using WallClock = std::chrono::system_clock;
using WallTime = WallClock::time_point;

}  // namespace translucent
