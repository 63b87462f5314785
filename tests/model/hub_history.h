// What happens to a hub's members in each step of a history. A history of either kind can be played behind a hub.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace translucent::model {

/// The last is a spare, which runs but is not listed at first.
inline constexpr unsigned hub_size = 4;

enum class Change {
  none,
  kill,
  stop,
  freeze,  ///< Until the step's clients have their replies.
  start,
  start_empty,
  drain,
  undrain,
  list,
  unlist,
  withhold_lists,  ///< From then on, the member has an old list whenever the others' changes.
  pass_lists,
};

struct HubStep {
  Change change = Change::none;
  unsigned member = 0;
  /// It comes before the step's requests, and not while they are under way.
  bool is_early = false;
  /// The members that run, and that the change is not about. Their clients must not notice it.
  std::vector<unsigned> bystanders;

  /// Whether a fetch that passes through the member may be broken off.
  bool takes_member_away() const {
    return change == Change::kill || change == Change::stop || change == Change::freeze;
  }
};

struct HubHistory {
  unsigned copies = 1;
  /// The members have --mesh, and none hears the next one's announcements. So no two have the same list.
  bool has_split_lists = false;
  std::vector<HubStep> steps;

  static HubHistory from_seed(std::uint64_t seed, std::size_t step_count);
  /// Up to and including that step.
  std::string describe(std::size_t last_step) const;
};

}  // namespace translucent::model
