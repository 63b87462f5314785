// Byte ranges (RFC 9110 section 14).
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace translucent::http {

/// The bytes from `start` up to, but not including, `end`.
struct ByteRange {
  std::uint64_t start = 0;
  std::uint64_t end = 0;

  std::uint64_t size() const { return end - start; }
  bool contains(std::uint64_t offset) const { return start <= offset && offset < end; }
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

/// The value of a Range field.
class RangeRequest {
 public:
  static constexpr std::size_t max_ranges = 1024;

  /// Nothing if it is to be ignored: malformed, in another unit, or with too many ranges.
  static std::optional<RangeRequest> parse(std::string_view text);

  /// Whether a range is counted from the body's end.
  bool has_suffix() const;

  /// The ranges that a body of this size has; none means 416. They keep their order, unless some overlap: those are
  /// merged, so that the reply is never larger than the body.
  std::vector<ByteRange> within(std::uint64_t size) const;

 private:
  /// Without `first`, `last` is the length of a suffix.
  struct Spec {
    std::optional<std::uint64_t> first;
    std::optional<std::uint64_t> last;
  };

  std::vector<Spec> specs_;
};

}  // namespace translucent::http
