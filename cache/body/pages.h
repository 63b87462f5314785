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

  /// Filled gradually, they start with small pages, so that a download which has only begun takes little.
  enum class Filling { at_once, gradual };

  explicit Pages(std::size_t size, Filling filling = Filling::at_once);
  Pages(const Pages&) = delete;
  ~Pages();

  std::span<char> bytes() const { return bytes_; }
  /// What they take when a gradual filling has come to `filled` bytes.
  std::size_t footprint_at(std::size_t filled) const;
  /// For the bytes of an `Extent`, which must not change from now on.
  const char* lend() const;

 private:
  std::span<char> bytes_;
  mutable std::atomic<bool> was_lent_ = false;
};

}  // namespace translucent::cache
