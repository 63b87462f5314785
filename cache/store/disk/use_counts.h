#pragma once

#include <algorithm>
#include <bit>

#include "cache/store/word_table.h"

namespace translucent::cache {

/// What eviction has to know of recent use, outside the index, so that a hit changes no row. Keys that share a slot
/// share their luck. The counts are kept in a file, and the ghosts start empty on each run.
class UseCounts {
 public:
  /// On a small disk two slots for each object that could fit, and on a large one at least one for each 16 KiB.
  static std::uint64_t slots_for(std::uint64_t disk_size) {
    return std::bit_ceil(std::max(std::clamp<std::uint64_t>(disk_size / 2048, 1 << 16, 1 << 22), disk_size / 16'384));
  }
  static std::uint64_t file_size_for(std::uint64_t disk_size) { return slots_for(disk_size) / 4; }

  explicit UseCounts(std::uint64_t disk_size)
      : uses_{slots_for(disk_size) / slots_per_word},
        ghosts_(std::max(std::min<std::uint64_t>(slots_for(disk_size) / 4, 1 << 20), slots_for(disk_size) / 16)) {}

  /// On any thread.
  void note_use(std::uint64_t key_hash) { change(key_hash, 1); }
  /// False if it has none to spend.
  bool spend_use(std::uint64_t key_hash) { return change(key_hash, -1); }

  void add_ghost(std::uint64_t key_hash) { ghosts_[key_hash % ghosts_.size()] = fingerprint_of(key_hash); }
  bool is_ghost(std::uint64_t key_hash) const { return ghosts_[key_hash % ghosts_.size()] == fingerprint_of(key_hash); }

  WordTable& table() { return uses_; }

 private:
  static constexpr std::uint64_t slots_per_word = 32;
  static constexpr std::uint64_t max_uses = 3;

  static std::uint16_t fingerprint_of(std::uint64_t key_hash) { return static_cast<std::uint16_t>(key_hash >> 48 | 1); }

  /// False if the count is at that end already.
  bool change(std::uint64_t key_hash, int step) {
    const std::size_t index = key_hash / slots_per_word & (uses_.size() - 1);
    const std::uint64_t shift = key_hash % slots_per_word * 2;
    for (;;) {
      const std::uint64_t word = uses_.get(index);
      if ((word >> shift & max_uses) == (step > 0 ? max_uses : 0)) return false;
      if (uses_.replace(index, word, word + (static_cast<std::uint64_t>(step) << shift))) return true;
    }
  }

  WordTable uses_;
  std::vector<std::uint16_t> ghosts_;
};

}  // namespace translucent::cache
