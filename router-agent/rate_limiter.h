#pragma once

#include <atomic>
#include <span>
#include <vector>

#include "common/address.h"
#include "common/bytes.h"
#include "common/clock.h"
#include "router-agent/fast_path_maps.h"

namespace translucent::agent {

/// A budget for each source address, in a table of fixed size that threads share. Sources that fall on one slot share a
/// budget, so forged ones can take no memory.
class RateLimiter {
 public:
  RateLimiter() = default;
  RateLimiter(const RateLimiter&) = delete;

  /// From now on it uses this table, which the kernel program draws on too. No other thread may be using it yet.
  void keep_budgets_in(std::span<__s64> table) {
    assert(table.size() == fast_budget_count);
    spent_until_ns_ = table;
    own_table_.clear();
    own_table_.shrink_to_fit();
  }

  /// A second's worth may come at once. A rate of 0 admits everything.
  bool admit(const IpAddress& source, unsigned per_second, Instant now) {
    if (per_second == 0) return true;
    const std::atomic_ref slot{spent_until_ns_[slot_of(source)]};
    // Two threads may both spend the same turn, which is cheaper than to agree on it.
    const Instant until =
        std::max(Instant{1ns * slot.load(std::memory_order_relaxed)}, now) + Duration{1s} / per_second;
    if (until > now + 1s) return false;
    slot.store(until.time_since_epoch() / 1ns, std::memory_order_relaxed);
    return true;
  }

 private:
  static std::size_t slot_of(const IpAddress& source) {
    if (source.is_v4()) return fast_budget_of(ByteReader{source.v4()}.number<std::uint32_t>());
    return std::hash<IpAddress>{}(source) % fast_budget_count;
  }

  std::vector<__s64> own_table_ = std::vector<__s64>(fast_budget_count);
  std::span<__s64> spent_until_ns_ = own_table_;
};

}  // namespace translucent::agent
