#include "cache/routing/harvest/ballot.h"

#include <algorithm>

namespace translucent::cache {

using icp::Opcode;

const Ballot::Voter* Ballot::hear(const Endpoint& source, Opcode opcode) {
  if (opcode == Opcode::source_echo) has_origin_won_ = has_origin_won_ || (source == echo_ && !has_hit());
  const auto voter = std::ranges::find(voters_, std::optional{source}, &Voter::icp);
  if (voter == voters_.end() || voter->vote || opcode == Opcode::source_echo || opcode == Opcode::next_hop) {
    return nullptr;
  }

  // A parent with no ICP can have its echo port say MISS for it.
  voter->vote = opcode == Opcode::hit_object ? Opcode::hit : opcode == Opcode::dumb_echo ? Opcode::miss : opcode;
  order_.push_back(voter - voters_.begin());
  return &*voter;
}

bool Ballot::has_hit() const {
  return std::ranges::any_of(voters_, [](const Voter& voter) { return voter.vote == Opcode::hit; });
}

bool Ballot::is_decided() const {
  return has_origin_won_ || has_hit() ||
         std::ranges::all_of(voters_, [](const Voter& voter) { return voter.vote || !voter.icp; });
}

std::vector<Route> Ballot::routes(unsigned intercepts) const {
  std::vector<Route> routes;
  if (has_origin_won_) return routes;
  const auto add = [&](const Voter& voter, std::string_view way) {
    routes.push_back({way, voter.http, intercepts + 1, voter.round_trip,
                      voter.is_parent ? Errand::fetch : Errand::lend_copy, voter.icp});
  };
  for (const std::size_t index : order_) {
    if (voters_[index].vote == Opcode::hit) {
      add(voters_[index], voters_[index].is_parent ? way::parent_hit : way::sibling_hit);
    }
  }
  // Not one that said MISS_NOFETCH or DENIED (RFC 2187 section 5.3).
  for (const std::size_t index : order_) {
    if (voters_[index].is_parent && voters_[index].vote == Opcode::miss) add(voters_[index], way::parent_miss);
  }
  // A hit ends the wait, so a parent that has not voted then is none the worse for it.
  for (const Voter& voter : voters_) {
    if (voter.is_parent && !voter.vote && (!voter.icp || has_hit())) add(voter, way::parent);
  }
  return routes;
}

}  // namespace translucent::cache
