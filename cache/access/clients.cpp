#include "cache/access/clients.h"

#include "common/error.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

bool is_group_name(std::string_view text) {
  const auto is_allowed = [](char c) { return is_letter(c) || is_digit(c) || c == '-' || c == '_'; };
  return !text.empty() && is_letter(text.front()) && std::ranges::all_of(text, is_allowed);
}

}  // namespace

ClientGroups::ClientGroups() : groups_{{"loopback", loopback_ranges()}, {"private", private_ranges()}} {}

Result<> ClientGroups::define(std::string_view text) {
  const auto words = split(text, "= \t");
  if (words.size() < 2 || !is_group_name(words[0])) {
    return error("'{}' is not NAME=CIDR,...; write it like lab=10.1.0.0/16", text);
  }
  const auto name = words[0];
  const auto ranges = ranges_in({words[1].begin(), text.end()});
  if (!ranges) return ranges.error();
  std::ranges::copy(*ranges, std::back_inserter(groups_[to_lower(name)]));
  return {};
}

Result<std::vector<Prefix>> ClientGroups::ranges_in(std::string_view list, Unknown unknown) const {
  const auto members = split(list, ", \t");
  if (members.empty()) return error("the list is empty; write a range like 10.0.0.0/8");
  std::vector<Prefix> ranges;
  for (const auto member : members) {
    if (is_group_name(member)) {
      const auto group = groups_.find(to_lower(member));
      if (group != groups_.end()) {
        std::ranges::copy(group->second, std::back_inserter(ranges));
      } else if (unknown == Unknown::refused) {
        return error("there is no group '{}'; define it with --group {}=CIDR", member, member);
      }
    } else if (const auto range = Prefix::parse(member)) {
      ranges.push_back(*range);
    } else {
      return range.error();
    }
  }
  return ranges;
}

Result<> ClientGroups::define_all(std::span<const ConfigLine> lines) {
  for (const ConfigLine& line : lines) {
    if (const auto defined = define(line.text); !defined) return line.locate(defined.error());
  }
  return {};
}

Result<ClientAccess> ClientRules::resolve(std::string_view list, std::string_view list_name) const {
  ClientGroups all = groups;
  if (const auto defined = all.define_all(split_config(list, list_name)); !defined) return defined.error();
  ClientAccess access;
  for (const auto& [texts, target] : {std::pair{&allow, &access.allowed}, {&deny, &access.denied}}) {
    for (const std::string& text : *texts) {
      const auto ranges = all.ranges_in(text);
      if (!ranges) return ranges.error();
      target->insert(target->end(), ranges->begin(), ranges->end());
    }
  }
  return access;
}

ClientAccess ClientRules::resolve_without_list() const {
  ClientRules known{groups, {}, deny};
  for (const std::string& text : allow) {
    for (const auto member : split(text, ", \t")) {
      if (groups.ranges_in(member)) known.allow.emplace_back(member);
    }
  }
  if (auto access = known.resolve({}, {})) return *access;
  known.deny.clear();
  ClientAccess access = *known.resolve({}, {});
  std::erase_if(access.allowed, [](const Prefix& range) { return !range.base.is_loopback(); });
  return access;
}

}  // namespace translucent::cache
