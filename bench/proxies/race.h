// Contenders take turns at one kind of work, and ours is held to a goal.
#pragma once

#include "bench/proxies/lane.h"

namespace translucent::bench {

struct Plan {
  testbed::Words works;
  bool is_ours_only = false;
  std::string other_build;
  unsigned rounds = 0;
  Duration time{};
};

/// Ours against the fastest peer, as the median of the rounds' ratios.
struct Goal {
  double least_rate = 0;
  double most_processor = 0;  ///< 0 for no limit.
};

struct Race {
  std::string title;
  /// Ours is the first.
  std::vector<Contender> contenders;
  Goal goal;
  /// It has this many times fewer rounds, and each takes as much longer.
  unsigned stretch = 1;
  /// Each turn then has an empty store.
  bool starts_afresh = false;
  bool is_chain = false;
};

struct Workload {
  /// What the origin serves.
  std::filesystem::path files;
  std::function<void(Lane&)> prepare;
  std::function<Speed(Lane&, const Contender&)> take_turn;
};

/// Prints a table. False if the goal is missed.
bool run_race(const Plan& plan, Race race, const Workload& workload);

/// A virtual machine's host takes free memory away, and the first to use it again would pay more for that than for its
/// work.
void touch_free_memory();

/// Prints a line with `text`, and returns `is_met`.
bool report_goal(std::string_view text, bool is_met);

}  // namespace translucent::bench
