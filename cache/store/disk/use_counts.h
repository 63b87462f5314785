#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <vector>

namespace translucent::cache {

/// What S3-FIFO has to know of recent use, in tables of fixed size, so that a hit writes nothing to disk. Keys that
/// share a slot share their luck. It starts empty on each run; the queues themselves are in the index.
class UseCounts {
 public:
  explicit UseCounts(std::uint64_t disk_size)
      : uses_(std::clamp<std::uint64_t>(disk_size / 2048, 1 << 16, 1 << 22)), ghosts_(uses_.size() / 4) {}

  /// On any thread.
  void note_use(std::uint64_t key_hash) {
    auto& uses = uses_[key_hash % uses_.size()];
    if (const auto count = uses.load(std::memory_order_relaxed); count < 3) {
      uses.store(count + 1, std::memory_order_relaxed);
    }
  }

  /// False if it has none to spend.
  bool spend_use(std::uint64_t key_hash) {
    auto& uses = uses_[key_hash % uses_.size()];
    const auto count = uses.load(std::memory_order_relaxed);
    if (count > 0) uses.store(count - 1, std::memory_order_relaxed);
    return count > 0;
  }

  /// A ghost is a key that lately left the small queue unused.
  void add_ghost(std::uint64_t key_hash) { ghosts_[key_hash % ghosts_.size()] = fingerprint_of(key_hash); }
  bool is_ghost(std::uint64_t key_hash) const { return ghosts_[key_hash % ghosts_.size()] == fingerprint_of(key_hash); }

 private:
  static std::uint16_t fingerprint_of(std::uint64_t key_hash) { return static_cast<std::uint16_t>(key_hash >> 48 | 1); }

  std::vector<std::atomic<std::uint8_t>> uses_;
  std::vector<std::uint16_t> ghosts_;
};

}  // namespace translucent::cache
