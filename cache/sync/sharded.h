#pragma once

#include <array>
#include <cstdint>
#include <mutex>

#include "common/thread_number.h"

namespace translucent::cache {

/// A table in parts that each have a lock, so that threads seldom meet at one. A part is chosen by the hash of a key,
/// or else each thread keeps to its own, and whoever reads the table adds them up.
template <class Part, std::size_t Count = 64>
class Sharded {
 public:
  static constexpr std::size_t count = Count;

  /// A part, which is locked for as long as this lives.
  class Locked {
   public:
    Locked(std::mutex& mutex, Part& part) : lock_{mutex}, part_{part} {}

    Part& operator*() const { return part_; }
    Part* operator->() const { return &part_; }

   private:
    std::scoped_lock<std::mutex> lock_;
    Part& part_;
  };

  Locked of(std::uint64_t hash) const {
    Shard& shard = shards_[hash % Count];
    return {shard.mutex, shard.part};
  }

  Locked own() const { return of(thread_number()); }

  /// One at a time.
  void for_each(auto visit) const {
    for (std::size_t number = 0; number < Count; ++number) visit(*of(number));
  }

 private:
  /// No two share a line of the processor's cache.
  struct alignas(64) Shard {
    std::mutex mutex;
    Part part;
  };

  mutable std::array<Shard, Count> shards_;
};

}  // namespace translucent::cache
