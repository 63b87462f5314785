#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace translucent::agent {

enum class Fate { accept, drop };

struct PacketFate {
  std::uint32_t id = 0;
  Fate fate = Fate::accept;

  bool operator==(const PacketFate&) const = default;
};

/// Folds the fates of queued packets into as few batch verdicts as it can.
///
/// A batch verdict covers every pending id up to its own, including any whose message never reached the agent. So
/// wherever the ids have a gap, that gets a verdict of its own.
class VerdictRuns {
 public:
  explicit VerdictRuns(Fate of_unseen = Fate::accept) : of_unseen_{of_unseen} {}

  /// Takes packets in the order of the queue. The result lasts until the next call.
  std::span<const PacketFate> fold(std::span<const PacketFate> packets);

 private:
  void extend(PacketFate packet);

  Fate of_unseen_;
  std::vector<PacketFate> runs_;
  std::uint32_t last_id_ = 0;
};

}  // namespace translucent::agent
