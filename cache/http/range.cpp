#include "cache/http/range.h"

#include <fmt/core.h>

#include "common/text.h"

namespace translucent::http {

std::optional<ContentRange> ContentRange::parse(std::string_view text) {
  const auto [unit, numbers] = cut(text, ' ');
  const auto [range, total_text] = cut(trim(numbers), '/');
  const auto first = parse_number<std::uint64_t>(cut(range, '-').first);
  const auto last = parse_number<std::uint64_t>(cut(range, '-').second);
  const auto total = parse_number<std::uint64_t>(total_text);
  if (!equal_ignoring_case(unit, "bytes") || !first || !last || !total) return std::nullopt;
  if (*first > *last || *last >= *total) return std::nullopt;
  return ContentRange{{*first, *last + 1}, *total};
}

std::string ContentRange::to_string() const {
  return fmt::format("bytes {}-{}/{}", range.start, range.end - 1, total);
}

}  // namespace translucent::http
