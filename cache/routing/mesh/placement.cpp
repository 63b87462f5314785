#include "cache/routing/mesh/placement.h"

#include <xxhash.h>

#include <cmath>

namespace translucent::cache {
namespace {

constexpr std::size_t max_owners_to_try = 3;
/// Two, since members often join in pairs. Each costs a miss one round trip on the LAN.
constexpr std::size_t max_holders_to_ask = 2;

double waiting_time(const icp::Member& member, std::string_view key) {
  const std::uint64_t hash = XXH3_64bits_withSeed(key.data(), key.size(), member.id);
  return -std::log(static_cast<double>(hash >> 11 | 1) * 0x1p-53) / std::max<unsigned>(member.weight, 1);
}

Route route_to_member(Route route, const icp::Member& member, bool prefers_v4, MeshRole role) {
  route.proxy = http_of(member, prefers_v4);
  route.icp = member.icp_port != 0 ? std::optional{Endpoint{route.proxy.address, member.icp_port}} : std::nullopt;
  route.mesh_role = role;
  route.member_id = member.id;
  return route;
}

}  // namespace

Endpoint http_of(const icp::Member& member, bool prefers_v4) {
  const bool is_v4 = member.ipv6 == icp::Ipv6{} || (prefers_v4 && member.ipv4 != icp::Ipv4{});
  return {is_v4 ? IpAddress{member.ipv4} : IpAddress{member.ipv6}, member.http_port};
}

bool is_at(const icp::Member& member, const Endpoint& http) {
  return http_of(member, http.address.is_v4()) == http;
}

Members ranked(Members members, std::string_view key) {
  std::vector<std::tuple<double, std::uint32_t, const icp::Member*>> draws;
  for (const icp::Member& member : members) draws.emplace_back(waiting_time(member, key), member.id, &member);
  std::ranges::sort(draws);
  Members in_order;
  for (const auto& [time, id, member] : draws) in_order.push_back(*member);
  return in_order;
}

void Placement::choose(std::span<const Endpoint> endpoints) {
  const auto is_chosen = [&](const icp::Member& member) {
    return is_active(member) && std::ranges::any_of(endpoints, std::bind_front(is_at, member));
  };
  chosen = std::stable_partition(members.begin(), members.end(), is_chosen) - members.begin();
}

const icp::Member* Placement::owner() const {
  const auto found = std::ranges::find_if(members, is_active);
  return found != members.end() ? &*found : nullptr;
}

Members Placement::candidates() const {
  if (is_by_site) return owner() != nullptr ? Members{*owner()} : Members{};
  Members listed = members;
  if (chosen > 0) listed.resize(chosen);
  std::erase_if(listed, [](const icp::Member& member) { return member.is_down; });
  return listed;
}

Route Placement::route_to(const icp::Member& member, PeerRequestKind kind, unsigned intercepts) const {
  return route_to_member({.way = way::mesh, .intercepts = intercepts, .kind = kind}, member, prefers_v4,
                         MeshRole::owner);
}

std::vector<Route> routes_within(const Placement& placement, const Miss& miss, const IsUsable& is_usable) {
  // Lists differ for a moment after every change, and a request must not go round between them.
  bool passes_on = placement.self && miss.mesh_role != MeshRole::owner && miss.mesh_role != MeshRole::copy;
  const auto fetch = miss.mesh_role == MeshRole::spread ? PeerRequestKind::fetch : PeerRequestKind::fetch_for_mesh;
  const bool asks_holders = miss.accepts_copy && !miss.is_outdated_in_mesh && !placement.is_by_site;
  std::vector<Route> owners;
  std::vector<Route> holders;
  for (const icp::Member& member : placement.is_by_site ? placement.candidates() : placement.members) {
    if (member.id == placement.self) passes_on = passes_on && !is_active(member);
    Route route = placement.route_to(member, PeerRequestKind::only_if_cached, miss.intercepts);
    if (member.id == placement.self || member.is_down || !is_usable(route)) continue;
    if (passes_on && is_active(member) && owners.size() < max_owners_to_try) {
      route.kind = fetch;
      route.is_failover = !owners.empty();
      owners.push_back(std::move(route));
    } else if (asks_holders && holders.size() < max_holders_to_ask * (member.is_draining ? 2 : 1)) {
      holders.push_back(std::move(route));
    }
  }
  owners.insert(owners.end(), holders.begin(), holders.end());
  return owners;
}

std::vector<Route> routes_into(const Members& members, const Route& named, const Miss& miss,
                               const IsUsable& is_usable) {
  std::vector<Route> routes;
  const auto add = [&](Route route) {
    route.is_failover = !routes.empty();
    if (is_usable(route)) routes.push_back(std::move(route));
  };
  for (const icp::Member& member : members.empty() ? members : ranked(members, miss.store_key())) {
    if (is_active(member) && routes.size() < max_spread)
      add(route_to_member(named, member, named.proxy.address.is_v4(), MeshRole::direct));
  }
  if (std::ranges::count(routes, named.proxy, &Route::proxy) == 0) add(named);
  return routes;
}

}  // namespace translucent::cache
