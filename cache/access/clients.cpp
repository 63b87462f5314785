#include "cache/access/clients.h"

#include "common/error.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

/// Groups that name each other could otherwise make a short file cost any amount of memory and time.
constexpr std::size_t max_ranges_named = 1'000'000;

Error too_many_ranges() {
  return error("the groups name more than {} ranges in all; use fewer and wider ones", max_ranges_named);
}

Error unknown_group(std::string_view name) {
  const std::map<std::string_view, std::string_view> meant{{"localhost", "loopback"}, {"local", "loopback"},
                                                           {"lo", "loopback"},        {"lan", "private"},
                                                           {"localnet", "private"},   {"rfc1918", "private"}};
  const std::string lower = to_lower(name);
  if (meant.contains(lower)) return error("there is no group '{}'; did you mean '{}'?", name, meant.at(lower));
  if (lower == "all" || lower == "any")
    return error("there is no group '{}'; for every address, write 0.0.0.0/0,::/0", name);
  return error("there is no group '{0}'; define it with --group {0}=CIDR", name);
}

bool is_group_name(std::string_view text) {
  const auto is_allowed = [](char c) { return is_letter(c) || is_digit(c) || c == '-' || c == '_'; };
  return !text.empty() && is_letter(text.front()) && std::ranges::all_of(text, is_allowed);
}

}  // namespace

ClientGroups::ClientGroups() {
  for (const Prefix& range : loopback_ranges()) groups_["loopback"].insert(range);
  for (const Prefix& range : private_ranges()) groups_["private"].insert(range);
}

Result<> ClientGroups::define(std::string_view text) {
  text = unquote(text);
  const auto words = split(text, "= \t");
  if (words.size() < 2 || !is_group_name(words[0])) {
    return error("'{}' is not NAME=CIDR,...; write it like lab=10.1.0.0/16", text);
  }
  const auto name = words[0];
  const auto ranges = ranges_in(unquote(trim({words[1].begin(), text.end()})));
  if (!ranges) return ranges.error();
  ranges_named_ += ranges->size();
  if (ranges_named_ > max_ranges_named) return too_many_ranges();
  groups_[to_lower(name)].insert(ranges->begin(), ranges->end());
  return {};
}

Result<std::set<Prefix>> ClientGroups::ranges_in(std::string_view list, Unknown unknown) const {
  const auto members = split(list, ", \t");
  if (members.empty()) return error("the list is empty; write a range like 10.0.0.0/8");
  std::set<Prefix> ranges;
  std::size_t named = 0;
  for (const auto member : members) {
    if (is_group_name(member)) {
      const auto group = groups_.find(to_lower(member));
      if (group != groups_.end()) {
        named += group->second.size();
        if (named > max_ranges_named) return too_many_ranges();
        ranges.insert(group->second.begin(), group->second.end());
      } else if (unknown == Unknown::refused) {
        return unknown_group(member);
      }
    } else if (const auto range = Prefix::parse(member)) {
      ranges.insert(*range);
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
    if (texts->empty()) continue;
    const auto ranges = all.ranges_in(fmt::format("{}", fmt::join(*texts, ",")));
    if (!ranges) return ranges.error();
    target->assign(ranges->begin(), ranges->end());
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
  auto resolved = known.resolve({}, {});
  ClientAccess access = resolved ? std::move(*resolved) : ClientAccess{};
  std::erase_if(access.allowed, [](const Prefix& range) { return !range.base.is_loopback(); });
  return access;
}

}  // namespace translucent::cache
