// The kinds of work that are measured. Each prints its table, and returns false if it misses its goal.
#pragma once

#include "bench/proxies/race.h"

namespace translucent::bench {

struct Work {
  std::string_view name;
  std::function<bool(const Plan&)> run;
};

/// Hits, misses and tunnels, beside web caches.
std::vector<Work> web_works();
/// Objects that are named by a digest.
std::vector<Work> digest_works();

}  // namespace translucent::bench
