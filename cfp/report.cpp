#include "cfp/report.h"

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "common/daemon/log.h"
#include "common/daemon/program.h"

namespace translucent::cfp {
namespace {

namespace json = boost::json;

json::object describe(const IpAddress& address, const MemberStatus& member_status) {
  return {{"address", address.to_string()},
          {"state", name_of(member_status.state)},
          {"health", name_of(member_status.health)},
          {"resigned", member_status.is_resigned}};
}

const Peer* find_peer(const Snapshot& snapshot, const IpAddress& address) {
  const auto& peers = snapshot.election.peers();
  const auto found = std::ranges::find(peers, address, &Peer::address);
  return found == peers.end() ? nullptr : &*found;
}

void log_health(const Snapshot& snapshot) {
  switch (snapshot.election.member_status().health) {
    case Health::good: return log::info("this member is healthy");
    case Health::unknown: return;
    case Health::cache_down: return log::warning("the cache fails its check: {}", snapshot.health_detail);
    case Health::no_witness: return log::warning("no witness answers pings on {}", snapshot.interface);
    case Health::no_link: return log::warning("{}", snapshot.health_detail);
  }
}

}  // namespace

std::string disagreement(const Election& election, const Peer& peer, bool has_key) {
  const SharedSettings& own = election.shared_settings();
  const SharedSettings& other = peer.latest().shared_settings;
  if (other.list_digest != own.list_digest) {
    return "its member list differs; give all the same --member options in the same order, or two opposite roles";
  }
  if (other != own) {
    return fmt::format("its timers differ: --poll-interval {}ms --ping-timeout {}ms; give all the same",
                       other.poll_interval.count(), other.ping_timeout.count());
  }
  if (peer.latest().is_signed && !has_key) {
    return "it signs its pings, and ignores unsigned ones; give all a --key-file";
  }
  return {};
}

std::string_view warning_for(PingResult reception) {
  switch (reception) {
    case PingResult::other_cluster: return "it pings only for another cluster address; check its --cluster-ip";
    case PingResult::routed: return "its pings come through a router; members have to share a link";
    case PingResult::misaddressed:
      return "its pings name other addresses than they travel by; check for NAT, and --member";
    case PingResult::unsigned_ping: return "its pings are not signed; give all a --key-file";
    case PingResult::wrong_key: return "its pings are signed with another key; give all the same --key-file";
    case PingResult::stranger: return "it pings for this cluster, but is not in this member's list; check --member";
    default: return {};
  }
}

std::optional<std::string_view> word_for_notify(const MemberStatus& member_status) {
  if (member_status.state == State::starting) return std::nullopt;
  return member_status.state == State::backup && member_status.health != Health::good ? "fault"
                                                                                      : name_of(member_status.state);
}

std::string Snapshot::problem_with(const Peer& peer) const {
  if (peer.is_heard()) return disagreement(election, peer, has_key);
  const auto found = refused.find(peer.address());
  return std::string{found == refused.end() ? "" : warning_for(found->second.reception)};
}

std::string Snapshot::to_json() const {
  const MemberStatus& own = election.member_status();
  json::array members;
  for (const IpAddress& address : election.settings().members) {
    const Peer* peer = find_peer(*this, address);
    json::object member = describe(address, peer != nullptr ? peer->member_status() : own);
    if (peer != nullptr && !peer->is_heard()) member = {{"address", address.to_string()}, {"state", "silent"}};
    member["self"] = peer == nullptr;
    if (peer != nullptr && peer->is_heard()) member["hears_this_member"] = peer->latest().hears_you;
    if (const auto problem = peer != nullptr ? problem_with(*peer) : health_detail; !problem.empty()) {
      member["problem"] = problem;
    }
    members.push_back(std::move(member));
  }
  return serialize(json::object{{"program", "translucent-cfpd"},
                                {"version", version()},
                                {"cluster_ip", election.settings().cluster.to_string()},
                                {"interface", interface},
                                {"state", name_of(own.state)},
                                {"health", name_of(own.health)},
                                {"holder", own.holder ? json::value(own.holder->to_string()) : json::value(nullptr)},
                                {"members", members}});
}

void log_changes(const Snapshot& before, const Snapshot& after) {
  if (before.election.member_status().health != after.election.member_status().health) log_health(after);
  for (const Peer& peer : after.election.peers()) {
    const Peer* earlier = find_peer(before, peer.address());
    const bool was_heard = earlier != nullptr && earlier->is_heard();
    const State was = was_heard ? earlier->member_status().state : State::starting;
    if (was_heard && !peer.is_heard() && was != State::stopped) log::warning("member {} is silent", peer.address());
    if (!peer.is_heard()) continue;

    if (!was_heard || was != peer.member_status().state) {
      log::info("member {} is heard: {}", peer.address(), name_of(peer.member_status().state));
    }
    const std::string problem = after.problem_with(peer);
    if (!problem.empty() && (!was_heard || problem != before.problem_with(*earlier))) {
      log::warning("member {} disagrees: {}", peer.address(), problem);
    }
  }
}

}  // namespace translucent::cfp
