#include "cache/http/range.h"

#include <fmt/core.h>

#include "cache/http/fields.h"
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

std::optional<RangeRequest> RangeRequest::parse(std::string_view text) {
  const auto [unit, list] = cut(text, '=');
  std::vector<std::string_view> members;
  split_list(list, members);
  if (!equal_ignoring_case(trim(unit), "bytes") || members.empty() || members.size() > max_ranges) return std::nullopt;

  RangeRequest request;
  for (const auto member : members) {
    const auto [first, last] = cut(member, '-');
    const Spec spec{parse_number<std::uint64_t>(first), parse_number<std::uint64_t>(last)};
    const bool is_readable = first != member && (spec.first || first.empty()) && (spec.last || last.empty());
    if (!is_readable || (!spec.first && !spec.last) || (spec.first && spec.last && *spec.first > *spec.last)) {
      return std::nullopt;
    }
    request.specs_.push_back(spec);
  }
  return request;
}

bool RangeRequest::has_suffix() const {
  return std::ranges::any_of(specs_, [](const Spec& spec) { return !spec.first; });
}

std::vector<ByteRange> RangeRequest::within(std::uint64_t size) const {
  std::vector<ByteRange> ranges;
  for (const auto& [first, last] : specs_) {
    const std::uint64_t start = first ? *first : size - std::min(size, last.value_or(0));
    if (start < size) ranges.push_back({start, first && last ? std::min(*last, size - 1) + 1 : size});
  }

  std::vector<ByteRange> sorted = ranges;
  std::ranges::sort(sorted, {}, &ByteRange::start);
  std::vector<ByteRange> merged;
  for (const ByteRange& range : sorted) {
    if (merged.empty() || range.start >= merged.back().end) merged.push_back(range);
    merged.back().end = std::max(merged.back().end, range.end);
  }
  return merged.size() < ranges.size() ? merged : ranges;
}

}  // namespace translucent::http
