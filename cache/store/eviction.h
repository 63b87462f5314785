// The decisions of S3-FIFO ("FIFO queues are all you need for cache eviction"), for memory and for each disk.
//
// A new object waits in a small queue, and leaves from there unless it is used again, so a scan cannot flush the main
// queue. It then stays known for a while as a ghost, and goes straight to the main queue if it comes again. Bodies that
// are still arriving count as part of the small queue.
#pragma once

#include <cstdint>

namespace translucent::cache {

enum class Queue { small, main };

/// What may be evicted to make room.
enum class Victims { any, never_reused };

struct QueueWeights {
  std::uint64_t small = 0;
  std::uint64_t main = 0;
  std::uint64_t arriving = 0;
};

inline Queue queue_to_evict_from(QueueWeights weights, Victims victims) {
  const auto [small, main, arriving] = weights;
  const bool is_small_too_large = small > 0 && small + arriving > (small + main + arriving) / 10;
  return victims == Victims::never_reused || is_small_too_large || main == 0 ? Queue::small : Queue::main;
}

/// Whether other bodies that are arriving have most of the small queue's share already. They cannot be evicted, so
/// one more may then take room from the main queue only if it is a ghost. If it finds none, it becomes one.
inline bool is_crowded(std::uint64_t others_arriving, std::uint64_t capacity) {
  return others_arriving > capacity / 16;
}

}  // namespace translucent::cache
