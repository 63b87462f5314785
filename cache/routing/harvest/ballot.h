// Harvest's resolution protocol for one miss ("A Hierarchical Internet Object Cache"): the first HIT wins, and failing
// that the first parent to say MISS.
#pragma once

#include <vector>

#include "cache/routing/route.h"
#include "icp/message.h"

namespace translucent::cache {

class Ballot {
 public:
  struct Voter {
    Endpoint http;
    /// Nothing if it is not asked.
    std::optional<Endpoint> icp;
    bool is_parent = false;
    Duration round_trip{};
    std::optional<icp::Opcode> vote;
  };

  /// `echo` is the origin's echo port, if that is asked too.
  Ballot(std::vector<Voter> voters, const std::optional<Endpoint>& echo) : voters_{std::move(voters)}, echo_{echo} {}

  /// Returns whose vote it is, or null if it is nobody's.
  const Voter* hear(const Endpoint& source, icp::Opcode opcode);

  /// Nobody waits for the origin.
  bool is_decided() const;
  const std::vector<Voter>& voters() const { return voters_; }

  /// Best first. None if the origin has won.
  std::vector<Route> routes(unsigned intercepts) const;

 private:
  bool has_hit() const;

  std::vector<Voter> voters_;
  std::optional<Endpoint> echo_;
  std::vector<std::size_t> order_;  ///< In which they voted.
  bool has_origin_won_ = false;
};

}  // namespace translucent::cache
