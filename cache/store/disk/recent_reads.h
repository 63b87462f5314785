#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "common/units.h"

namespace translucent::cache {

/// The bodies that came from the disk lately enough for the page cache to have kept them. Each takes another's slot at
/// random, so that bodies which are read in a long cycle are still noticed. Safe on any thread.
class RecentReads {
 public:
  explicit RecentReads(std::uint64_t page_cache_size) : fingerprints_(page_cache_size / usual_body_size + 1) {}

  /// False if the body was among them already.
  bool add(std::uint64_t body_id) {
    const auto fingerprint = static_cast<std::uint16_t>(body_id >> 48 | 1);  // Ids are random.
    auto& slot = fingerprints_[body_id % fingerprints_.size()];
    return slot.exchange(fingerprint, std::memory_order_relaxed) != fingerprint;
  }

 private:
  static constexpr std::uint64_t usual_body_size = 512 * kibibyte;

  std::vector<std::atomic<std::uint16_t>> fingerprints_;
};

}  // namespace translucent::cache
