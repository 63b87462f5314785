// The contenders of bench/agent take turns, in many short rounds.
#pragma once

#include <map>

#include "bench/agent_loads.h"

namespace translucent::testbed {

struct Contender {
  std::string name;
  Load load;
  std::vector<double> rates;
  std::uint64_t total = 0;
  Duration server_time{};
};

/// Prints each one's median rate, and the median and quartiles of its ratio to the first's in the same round.
/// Returns those medians of the ratios.
std::map<std::string, double> compare(std::string_view title, std::vector<Contender> contenders, int core, int rounds,
                                      Duration length);

}  // namespace translucent::testbed
