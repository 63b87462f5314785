// What a daemon holds, and whether that is flat.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <span>
#include <vector>

namespace translucent::soak {

struct Usage {
  std::uint64_t memory = 0;  ///< Resident bytes that are not a file's.
  std::uint64_t descriptors = 0;
  std::uint64_t sockets = 0;      ///< Among those.
  std::uint64_t index_files = 0;  ///< Among those.
};

Usage usage_of(pid_t process);

/// How many more descriptors a daemon has at rest than it may, given what it had at its start.
std::uint64_t leaked_descriptors(const Usage& start, const Usage& rest, bool counts_sockets);

/// The median of a figure in each of some equal parts of a run. Zeros if there are no samples.
std::vector<std::uint64_t> medians_of(std::span<const Usage> samples, std::uint64_t Usage::*figure, std::size_t parts);

/// The medians of a figure in two quarters of a run. The first quarter is left to the filling of stores and tables.
struct Trend {
  std::uint64_t second_quarter = 0;
  std::uint64_t last_quarter = 0;

  static Trend of(std::span<const Usage> samples, std::uint64_t Usage::*figure);

  /// Whether it has grown by no more than a tenth and `allowance`.
  bool is_flat(std::uint64_t allowance) const {
    return last_quarter <= second_quarter + second_quarter / 10 + allowance;
  }
};

}  // namespace translucent::soak
