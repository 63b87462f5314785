#pragma once

#include <thread>

#include "common/clock.h"

namespace translucent::testbed {

/// How long the testbed waits for anything before it gives up. Only a failing test gets this far.
inline constexpr Duration patience = 20s;

/// Polls until `condition` holds. False if `limit` runs out first.
[[nodiscard]] bool eventually(auto condition, Duration limit = patience) {
  const Instant deadline = Clock::now() + limit;
  while (!condition()) {
    if (Clock::now() >= deadline) return false;
    std::this_thread::sleep_for(2ms);
  }
  return true;
}

}  // namespace translucent::testbed
