// What a scenario on the network of many sites finds.
#pragma once

#include <optional>
#include <string>
#include <vector>

namespace translucent::bench {

struct Goal {
  std::optional<double> least;
  std::optional<double> most;
  /// Whether it is met depends on the machine's pace, so only the benchmark judges it.
  bool is_timed = false;

  static constexpr Goal at_least(double bound) { return {.least = bound}; }
  static constexpr Goal at_most(double bound) { return {.most = bound}; }
  constexpr Goal timed() const { return {least, most, true}; }

  bool is_met_by(double value) const { return value >= least.value_or(value) && value <= most.value_or(value); }
};

/// The margin is for headers, handshakes and acknowledgements, which a link's counters include.
inline constexpr Goal one_copy = Goal::at_most(1.1);
inline constexpr Goal no_copy = Goal::at_most(0.05);

struct LinkCopies {
  std::string link;
  double copies = 0;
};

/// What went wrong for clients, a line for each request.
struct Faults {
  std::vector<std::string> failures;
  std::vector<std::string> wrong_bodies;
};

struct Figure {
  std::string name;
  double value = 0;
  Goal goal;
  /// Since the figure before it.
  Faults faults;
  /// Of every link between routers, if the value is the highest of these.
  std::vector<LinkCopies> links;
  /// If the goal is missed or a request has failed: what the daemons have warned of, and whose waits have timed out.
  std::vector<std::string> clues;
};

using Figures = std::vector<Figure>;

}  // namespace translucent::bench
