#pragma once

#include <vector>

#include "common/bytes.h"
#include "common/clock.h"

namespace translucent::agent {

/// Knows a packet that keeps coming back, as it does where a router's policy sends it to the agent's host each time.
class LoopGuard {
 public:
  /// A path may well cross one router twice, such as on the way to a firewall and from it.
  static constexpr unsigned max_returns = 2;

  /// For each packet that is to be passed on.
  bool is_looping(Bytes packet, Instant now);

 private:
  struct Seen {
    std::uint64_t digest = 0;
    std::uint8_t hop_limit = 0;
    unsigned returns = 0;
    Instant time;
  };

  std::vector<Seen> seen_{1024};
};

}  // namespace translucent::agent
