#pragma once

#include <atomic>
#include <span>

namespace translucent::cache {

/// Whole pages of memory, not initialised, which the kernel may be given to send from.
///
/// A socket refers to such pages until its peer has acknowledged them, which may be long after they are freed here. So
/// pages that were ever lent go back to the kernel, and never to the allocator, which would fill them with other bytes.
class Pages {
 public:
  /// What `size` bytes take.
  static std::size_t footprint_of(std::size_t size);

  explicit Pages(std::size_t size);
  Pages(const Pages&) = delete;
  ~Pages();

  std::span<char> bytes() const { return bytes_; }
  /// For the bytes of an `Extent`, which must not change from now on.
  const char* lend() const;

 private:
  std::span<char> bytes_;
  mutable std::atomic<bool> was_lent_ = false;
};

}  // namespace translucent::cache
