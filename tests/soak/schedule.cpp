#include "tests/soak/schedule.h"

#include <fmt/core.h>

#include <algorithm>

namespace translucent::soak {
namespace {

bool ends_daemon(Harm harm) {
  return harm == Harm::kill || harm == Harm::stop || harm == Harm::replace;
}

}  // namespace

std::span<const FaultKind> fault_kinds() {
  // The nodes are those of network.cpp. Nothing ends cc, cd, c1, c6, r4 or c4.cfpd.
  static const std::vector<FaultKind> kinds{
      {"kill a cache", Harm::kill, {"c2", "c5", "c7", "c8", "c9"}},
      {"pause a cache", Harm::pause, {"cc", "c1", "c2", "c5", "c6", "c7", "c8", "c9"}},
      {"restart a hub's member", Harm::stop, {"c2", "c5", "c8"}, 1s},
      {"replace a hub's member", Harm::replace, {"c2", "c7", "c8"}},
      {"drain a hub's member", Harm::drain, {"c1", "c2", "c8"}, 5s},
      {"add a hub's member", Harm::add, {"c9"}, 5s},
      {"split a hub's lists", Harm::split_lists, {"c2", "c8"}, 5s},
      {"kill an agent", Harm::kill, {"r1", "r3"}},
      {"pause an agent", Harm::pause, {"r1", "r3", "r4"}},
      {"kill a cluster member", Harm::kill, {"c3", "c4"}},
      {"pause a cluster member", Harm::pause, {"c3", "c4"}},
      {"kill a failover daemon", Harm::kill, {"c3.cfpd"}},
      {"pause a failover daemon", Harm::pause, {"c3.cfpd", "c4.cfpd"}},
      {"cut a cache's link", Harm::cut, {"c1", "c2", "c3", "c4", "c5", "c6", "c7", "c8"}, 5s},
      // There is no way round it, so it has to be back before a connection may rightly be given up.
      {"cut the backbone", Harm::cut, {"r2"}, 1s, 8s},
      {"drop packets", Harm::drop_packets, {"r1", "r2", "r3", "r4"}},
      {"fill a disk", Harm::fill_disk, {"cc", "c1", "c2", "c3", "c4", "c5", "c6", "c7", "c8"}, 5s},
  };
  return kinds;
}

bool is_survivor(std::string_view node) {
  return std::ranges::none_of(fault_kinds(), [&](const FaultKind& kind) {
    return ends_daemon(kind.harm) && std::ranges::count(kind.targets, node) > 0;
  });
}

std::string Fault::resource() const {
  const bool takes_daemon = kind->harm == Harm::pause || ends_daemon(kind->harm);
  return fmt::format("{} {}", target, static_cast<int>(takes_daemon ? Harm::kill : kind->harm));
}

Fault Schedule::next() {
  if (deck_.empty()) {
    for (const FaultKind& kind : fault_kinds()) deck_.push_back(&kind);
  }
  std::swap(deck_[dice_.below(deck_.size())], deck_.back());
  const FaultKind& kind = *deck_.back();
  deck_.pop_back();

  Fault fault{&kind, kind.targets[dice_.below(kind.targets.size())]};
  Duration& free_from = free_from_[fault.resource()];
  fault.start = latest_start_ = std::max(latest_start_ + dice_.between(0s, 1600ms), free_from);
  fault.length = dice_.between(200ms, kind.longest);
  free_from = fault.start + fault.length + kind.respite;
  return fault;
}

}  // namespace translucent::soak
