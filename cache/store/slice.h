// A body that is not stored whole is stored in slices. Each is a 206 that ends where its slice does. It begins with the
// slice too, unless no client has wanted those bytes yet.
#pragma once

#include <algorithm>
#include <cstdint>

namespace translucent::cache {

inline constexpr std::uint64_t slice_size = 1 << 20;

/// Stands for the end of a body whose size is not known. No body is larger.
inline constexpr std::uint64_t open_end = std::uint64_t{1} << 62;

inline std::uint64_t slice_start(std::uint64_t offset) {
  return offset - offset % slice_size;
}

inline std::uint64_t slice_end(std::uint64_t offset, std::uint64_t body_size = open_end) {
  return std::min(slice_start(offset) + slice_size, body_size);
}

}  // namespace translucent::cache
