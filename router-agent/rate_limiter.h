#pragma once

#include <atomic>
#include <vector>

#include "common/address.h"
#include "common/clock.h"

namespace translucent::agent {

/// A budget for each source address, in a table of fixed size that threads share. Sources that fall on one slot share a
/// budget, so forged ones can take no memory.
class RateLimiter {
 public:
  /// A second's worth may come at once. A rate of 0 admits everything.
  bool admit(const IpAddress& source, unsigned per_second, Instant now) {
    if (per_second == 0) return true;
    std::atomic<Instant>& slot = spent_until_[std::hash<IpAddress>{}(source) % spent_until_.size()];
    // Two threads may both spend the same turn, which is cheaper than to agree on it.
    const Instant until = std::max(slot.load(std::memory_order_relaxed), now) + Duration{1s} / per_second;
    if (until > now + 1s) return false;
    slot.store(until, std::memory_order_relaxed);
    return true;
  }

 private:
  std::vector<std::atomic<Instant>> spent_until_{1 << 16};
};

}  // namespace translucent::agent
