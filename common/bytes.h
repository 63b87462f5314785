// Raw bytes, and big-endian fields read from and written to them.
#pragma once

#include <algorithm>
#include <array>
#include <cassert>
#include <concepts>
#include <cstdint>
#include <span>
#include <string_view>

namespace translucent {

using Bytes = std::span<const std::uint8_t>;
using MutableBytes = std::span<std::uint8_t>;

inline Bytes as_bytes(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

inline std::string_view as_text(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

/// Takes fields off the front of a buffer. The caller checks `rest().size()` first.
class ByteReader {
 public:
  explicit ByteReader(Bytes bytes) : rest_{bytes} {}

  Bytes rest() const { return rest_; }

  Bytes take(std::size_t count) {
    assert(count <= rest_.size());
    const Bytes taken = rest_.first(count);
    rest_ = rest_.subspan(count);
    return taken;
  }

  template <std::unsigned_integral Number>
  Number number() {
    Number value = 0;
    for (const std::uint8_t byte : take(sizeof(Number))) value = static_cast<Number>(value << 8 | byte);
    return value;
  }

  template <std::size_t Size>
  std::array<std::uint8_t, Size> array() {
    std::array<std::uint8_t, Size> value{};
    std::ranges::copy(take(Size), value.begin());
    return value;
  }

 private:
  Bytes rest_;
};

/// Appends fields to a buffer. What does not fit is left out, but counted in `size()`.
class ByteWriter {
 public:
  explicit ByteWriter(MutableBytes buffer) : buffer_{buffer} {}

  std::size_t size() const { return size_; }

  void bytes(Bytes bytes) {
    if (size_ + bytes.size() <= buffer_.size()) std::ranges::copy(bytes, buffer_.subspan(size_).begin());
    size_ += bytes.size();
  }

  template <std::unsigned_integral Number>
  void number(Number value) {
    std::array<std::uint8_t, sizeof(Number)> field{};
    for (std::size_t i = 0; i < field.size(); ++i) {
      field[i] = static_cast<std::uint8_t>(value >> 8 * (field.size() - 1 - i));
    }
    bytes(field);
  }

 private:
  MutableBytes buffer_;
  std::size_t size_ = 0;
};

}  // namespace translucent
