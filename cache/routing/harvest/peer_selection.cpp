#include "cache/routing/harvest/peer_selection.h"

#include <algorithm>

namespace translucent::cache {

using icp::Opcode;

const PeerSelection::Candidate* PeerSelection::receive(const Endpoint& source, Opcode opcode) {
  if (opcode == Opcode::source_echo) has_origin_won_ = has_origin_won_ || (source == echo_ && !has_hit());
  const auto candidate = std::ranges::find(candidates_, std::optional{source}, &Candidate::icp);
  if (candidate == candidates_.end() || candidate->reply || opcode == Opcode::source_echo ||
      opcode == Opcode::next_hop) {
    return nullptr;
  }

  // A parent with no ICP can have its echo port say MISS for it.
  candidate->reply = opcode == Opcode::hit_object ? Opcode::hit : opcode == Opcode::dumb_echo ? Opcode::miss : opcode;
  order_.push_back(candidate - candidates_.begin());
  return &*candidate;
}

bool PeerSelection::has_hit() const {
  return std::ranges::any_of(candidates_, [](const Candidate& candidate) { return candidate.reply == Opcode::hit; });
}

bool PeerSelection::is_decided() const {
  return has_origin_won_ || has_hit() ||
         std::ranges::all_of(candidates_, [](const Candidate& candidate) { return candidate.reply || !candidate.icp; });
}

std::vector<Route> PeerSelection::routes(unsigned intercepts) const {
  std::vector<Route> routes;
  if (has_origin_won_) return routes;
  const auto add = [&](const Candidate& candidate, std::string_view way) {
    routes.push_back({way, candidate.http, intercepts + 1, candidate.round_trip,
                      candidate.is_parent ? PeerRequestKind::fetch : PeerRequestKind::only_if_cached, candidate.icp});
  };
  for (const std::size_t index : order_) {
    if (candidates_[index].reply == Opcode::hit) {
      add(candidates_[index], candidates_[index].is_parent ? way::parent_hit : way::sibling_hit);
    }
  }
  // Not one that said MISS_NOFETCH or DENIED (RFC 2187 section 5.3).
  for (const std::size_t index : order_) {
    if (candidates_[index].is_parent && candidates_[index].reply == Opcode::miss)
      add(candidates_[index], way::parent_miss);
  }
  // A hit ends the wait, so a parent that has not replied then is none the worse for it.
  for (const Candidate& candidate : candidates_) {
    if (candidate.is_parent && !candidate.reply && (!candidate.icp || has_hit())) add(candidate, way::parent);
  }
  return routes;
}

}  // namespace translucent::cache
