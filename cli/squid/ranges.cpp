#include "cli/squid/ranges.h"

#include <bit>

#include "cli/squid/draft.h"
#include "common/bytes.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cli::squid {
namespace {

unsigned width_of(const IpAddress& address) {
  return address.is_v4() ? 32 : 128;
}

IpAddress last_in(const Prefix& prefix) {
  IpAddress::V6 bytes = prefix.base.v6();
  for (unsigned bit = 0; bit < width_of(prefix.base) - prefix.length; ++bit) bytes[15 - bit / 8] |= 1U << bit % 8;
  return IpAddress{bytes};
}

IpAddress successor(const IpAddress& address) {
  IpAddress::V6 bytes = address.v6();
  for (auto byte = bytes.rbegin(); byte != bytes.rend() && ++*byte == 0;) ++byte;
  return IpAddress{bytes};
}

std::optional<unsigned> length_of_mask(std::string_view text) {
  const auto mask = IpAddress::parse(text);
  if (!mask || !mask->is_v4()) return parse_number<unsigned>(text);
  const auto bits = ByteReader{mask->v4()}.number<std::uint32_t>();
  return std::countl_one(bits) == std::popcount(bits) ? std::optional<unsigned>{std::popcount(bits)} : std::nullopt;
}

}  // namespace

Result<AddressRange> AddressRange::parse(std::string_view text) {
  const auto [range, mask] = cut(text, '/');
  const auto first = IpAddress::parse(cut(range, '-').first);
  const auto last = range.find('-') == std::string_view::npos ? first : IpAddress::parse(cut(range, '-').second);
  const Error refusal = error("'{}' is not a range of addresses", start_of(text));
  if (!first || !last || first->is_v4() != last->is_v4() || *first > *last) return refusal;
  const auto length = range == text ? width_of(*first) : length_of_mask(mask);
  if (!length || *length > width_of(*first)) return refusal;
  const AddressRange parsed{Prefix::around(*first, *length).base, last_in(Prefix::around(*last, *length))};
  // IPv4 lies within such a range, and Squid's releases differ on whether it counts.
  if (!first->is_v4() && parsed.first <= IpAddress{} && IpAddress{} <= parsed.last) return refusal;
  return parsed;
}

std::vector<Prefix> AddressRange::prefixes() const {
  std::vector<Prefix> parts;
  for (IpAddress start = first;; start = successor(last_in(parts.back()))) {
    unsigned length = width_of(start);
    while (length > 0 && Prefix::around(start, length - 1).base == start && last_in({start, length - 1}) <= last) {
      --length;
    }
    parts.push_back({start, length});
    if (last_in(parts.back()) >= last) return parts;
  }
}

Result<PortRange> parse_port_range(std::string_view text) {
  const auto first = parse_number<std::uint16_t>(cut(text, '-').first);
  const auto last =
      text.find('-') == std::string_view::npos ? first : parse_number<std::uint16_t>(cut(text, '-').second);
  if (!first || !last || *first > *last || *last == 0) return error("'{}' is not a range of ports", start_of(text));
  return PortRange{std::max<std::uint16_t>(*first, 1), *last};
}

std::vector<PortRange> common_ports(std::vector<PortRange> some, std::vector<PortRange> others) {
  std::ranges::sort(some);
  std::ranges::sort(others);
  std::vector<PortRange> common;
  for (auto one = some.begin(), other = others.begin(); one != some.end() && other != others.end();) {
    const PortRange both{std::max(one->first, other->first), std::min(one->second, other->second)};
    if (both.first <= both.second) {
      const bool touches = !common.empty() && both.first <= common.back().second + 1;
      if (!touches) common.push_back(both);
      common.back().second = std::max(common.back().second, both.second);
    }
    ++(one->second < other->second ? one : other);
  }
  return common;
}

std::string ports_text(std::span<const PortRange> ports) {
  std::vector<std::string> texts;
  for (const auto& [first, last] : ports) {
    texts.push_back(first == last ? std::to_string(first) : fmt::format("{}-{}", first, last));
  }
  return joined(texts, ",");
}

}  // namespace translucent::cli::squid
