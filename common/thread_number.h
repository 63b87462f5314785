#pragma once

#include <atomic>
#include <cstddef>

namespace translucent {

/// Threads are numbered from 0, in the order in which they first ask.
inline std::size_t thread_number() {
  static std::atomic<std::size_t> count = 0;
  thread_local const std::size_t own = count++;
  return own;
}

}  // namespace translucent
