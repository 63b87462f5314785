#include "cli/ranking.h"

#include <algorithm>

#include "icp/parse.h"

namespace translucent::cli {

std::string_view state_of(const icp::Member& member) {
  return member.is_down ? "down" : member.is_draining ? "draining" : "alive";
}

Ranking Ranking::in_reply(const icp::Message& reply, const IpAddress& replier) {
  const auto* plain = std::get_if<icp::Reply>(&reply);
  return plain != nullptr ? Ranking{icp::parse_members(plain->extensions), replier.is_v4()} : Ranking{};
}

IpAddress Ranking::address_of(const icp::Member& member) const {
  const bool uses_v4 = is_for_v4 ? member.ipv4 != icp::Ipv4{} : member.ipv6 == icp::Ipv6{};
  return uses_v4 ? IpAddress{member.ipv4} : IpAddress{member.ipv6};
}

std::optional<IpAddress> Ranking::owner() const {
  const auto first = std::ranges::find(members, "alive", state_of);
  return first != members.end() ? std::optional{address_of(*first)} : std::nullopt;
}

std::optional<IpAddress> Ranking::member_at(const IpAddress& address) const {
  const auto found = std::ranges::find_if(members, [&](const icp::Member& member) {
    return IpAddress{member.ipv4} == address || IpAddress{member.ipv6} == address;
  });
  return found != members.end() ? std::optional{address_of(*found)} : std::nullopt;
}

}  // namespace translucent::cli
