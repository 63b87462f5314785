#include "cache/access/hosts.h"

#include "common/error.h"
#include "common/host_port.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

bool is_host_pattern(std::string_view text) {
  const auto is_allowed = [](char c) { return is_letter(c) || is_digit(c) || c == '-' || c == '.' || c == '_'; };
  return std::ranges::any_of(text, is_letter) && std::ranges::all_of(text, is_allowed);
}

}  // namespace

Result<> HostList::add(std::string_view list) {
  const auto members = split(list, ", \t");
  if (members.empty()) return error("the list is empty; write a host like example.org");
  for (const auto member : members) {
    const auto name = member.substr(member.starts_with("*.") ? 1 : 0);
    if (const auto range = Prefix::parse(member)) {
      ranges_.push_back(*range);
    } else if (is_host_pattern(name)) {
      names_.insert(to_lower(without_root(name)));
    } else {
      return error("'{}' is not a host; write example.org, .example.org for its subdomains too, or a range", member);
    }
  }
  return {};
}

bool HostList::has_host(std::string_view host) const {
  if (names_.empty() && ranges_.empty()) return false;
  const std::string_view name = without_root(host);
  if (names_.contains(name) || names_.contains(std::string{"."}.append(name))) return true;
  for (auto dot = name.find('.'); dot != std::string_view::npos; dot = name.find('.', dot + 1)) {
    if (names_.contains(name.substr(dot))) return true;
  }
  if (ranges_.empty()) return false;
  const auto literal = IpAddress::parse(host);
  return literal && has_address(*literal);
}

}  // namespace translucent::cache
