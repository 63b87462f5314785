#include "cache/access/ports.h"

#include "common/address.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cache {

Result<> PortList::add(std::string_view list) {
  const auto members = split(list, ", \t");
  if (members.empty()) return error("the list is empty; write ports like 443,1025-65535");
  for (const auto member : members) {
    const auto first = parse_port(cut(member, '-').first);
    const auto last = member.find('-') == std::string_view::npos ? first : parse_port(cut(member, '-').second);
    if (!first || !last) return (first ? last : first).error();
    if (*first > *last) return error("'{}' runs backward; write the lower port first", member);
    ranges.emplace_back(*first, *last);
  }
  return {};
}

bool PortList::has(std::uint16_t port) const {
  return std::ranges::any_of(ranges, [port](const auto& range) { return range.first <= port && port <= range.second; });
}

}  // namespace translucent::cache
