// The rules and a rotation, boiled down to what the kernel program can look up. Whatever it could not answer with the
// same bytes as `decide` is marked `fast_leave`.
#pragma once

#include <map>

#include "router-agent/decide.h"
#include "router-agent/fast_path_maps.h"

namespace translucent::agent {

/// One half of each map. As it is made, it leaves everything to the queue.
struct FastContents {
  FastTable table{};
  std::vector<FastStep> steps;
  std::vector<FastPool> pools;
  /// "No cache ahead", and then the database's caches in their order.
  std::vector<FastCache> caches;
};

/// For each interface, by its index, the address that names the router there.
using RouterNames = std::map<unsigned, IpAddress>;

/// Or why the kernel can answer nothing.
Result<FastContents> make_fast_contents(const Rules& rules, const Rotation& rotation, const RouterNames& routers);

}  // namespace translucent::agent
