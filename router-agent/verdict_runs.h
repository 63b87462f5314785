#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace translucent::agent {

enum class QueueVerdict { accept, drop };

struct PacketVerdict {
  std::uint32_t id = 0;
  QueueVerdict decision = QueueVerdict::accept;

  bool operator==(const PacketVerdict&) const = default;
};

/// Folds the fates of queued packets into as few batch verdicts as it can.
///
/// A batch verdict covers every pending id up to its own, including any whose message never reached the agent. So
/// wherever the ids have a gap, that gets a verdict of its own.
class VerdictRuns {
 public:
  explicit VerdictRuns(QueueVerdict of_unseen = QueueVerdict::accept) : of_unseen_{of_unseen} {}

  /// Takes packets in the order of the queue. The result lasts until the next call.
  std::span<const PacketVerdict> fold(std::span<const PacketVerdict> packets);

 private:
  void extend(PacketVerdict packet);

  QueueVerdict of_unseen_;
  std::vector<PacketVerdict> runs_;
  std::uint32_t last_id_ = 0;
};

}  // namespace translucent::agent
