#include "router-agent/verdict_runs.h"

namespace translucent::agent {

std::span<const PacketVerdict> VerdictRuns::fold(std::span<const PacketVerdict> packets) {
  runs_.clear();
  for (const PacketVerdict& packet : packets) {
    if (packet.id != last_id_ + 1) extend({packet.id - 1, of_unseen_});
    extend(packet);
    last_id_ = packet.id;
  }
  return runs_;
}

void VerdictRuns::extend(PacketVerdict packet) {
  if (!runs_.empty() && runs_.back().decision == packet.decision) runs_.pop_back();
  runs_.push_back(packet);
}

}  // namespace translucent::agent
