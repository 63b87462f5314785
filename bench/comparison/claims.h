// What each method's paper says that a miss costs, held against what was counted. No claim rests on a latency.
#pragma once

#include "bench/comparison/measurement.h"

namespace translucent::comparison {

struct Claim {
  bool holds = false;
  std::string text;
};

/// `runs` are in rising order of caches.
std::vector<Claim> judge(std::span<const Measurement> runs);

}  // namespace translucent::comparison
