// Byte ranges (RFC 9110 section 14).
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace translucent::http {

/// The bytes from `start` up to, but not including, `end`.
struct ByteRange {
  std::uint64_t start = 0;
  std::uint64_t end = 0;

  std::uint64_t size() const { return end - start; }
  bool operator==(const ByteRange&) const = default;
};

/// "bytes 0-99/1000"
struct ContentRange {
  ByteRange range;
  std::uint64_t total = 0;

  /// Nothing unless it gives both a range and a total that holds it.
  static std::optional<ContentRange> parse(std::string_view text);

  std::string to_string() const;
  bool operator==(const ContentRange&) const = default;
};

}  // namespace translucent::http
