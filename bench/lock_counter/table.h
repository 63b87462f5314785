// What the library that counts locks shares with the benchmark, in a file that both map.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace translucent::bench {

inline constexpr const char* lock_table_variable = "TRANSLUCENT_LOCK_TABLE";

struct LockUse {
  std::atomic<std::uintptr_t> address;
  std::atomic<std::uint64_t> times;
  std::atomic<std::uint64_t> workers;  ///< A bit for each.
};

using LockTable = std::array<LockUse, 1 << 18>;

}  // namespace translucent::bench
