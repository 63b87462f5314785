// Harvest's resolution protocol for one miss ("A Hierarchical Internet Object Cache"): the first HIT wins, and failing
// that the first parent to say MISS.
#pragma once

#include <vector>

#include "cache/routing/route.h"
#include "icp/message.h"

namespace translucent::cache {

class PeerSelection {
 public:
  struct Candidate {
    Endpoint http;
    /// Nothing if it is not asked.
    std::optional<Endpoint> icp;
    bool is_parent = false;
    Duration round_trip{};
    std::optional<icp::Opcode> reply;
  };

  /// `echo` is the origin's echo port, if that is asked too.
  PeerSelection(std::vector<Candidate> candidates, const std::optional<Endpoint>& echo)
      : candidates_{std::move(candidates)}, echo_{echo} {}

  /// Returns whose reply it is, or null if it is nobody's.
  const Candidate* receive(const Endpoint& source, icp::Opcode opcode);

  /// Nobody waits for the origin.
  bool is_decided() const;
  const std::vector<Candidate>& candidates() const { return candidates_; }

  /// Best first. None if the origin has won.
  std::vector<Route> routes(unsigned intercepts) const;

 private:
  bool has_hit() const;

  std::vector<Candidate> candidates_;
  std::optional<Endpoint> echo_;
  std::vector<std::size_t> order_;  ///< In which they replied.
  bool has_origin_won_ = false;
};

}  // namespace translucent::cache
