// Load from wrk, with the replies checked.
#pragma once

#include <list>

#include "bench/proxies/servers.h"

namespace translucent::bench {

struct Load {
  std::string size = "1K";
  /// How many URLs are asked for in turn, all of them stored beforehand. With 0, each request is for a new one.
  unsigned objects = 1;
  unsigned connections = 64;
  bool keeps_alive = true;
};

struct Speed {
  double requests_per_second = 0;
  double p99_in_ms = 0;
  /// Of all the servers together.
  double processor_in_us = 0;
};

/// Asks for each of the load's objects until the cache on `node` has it.
void warm_up(testbed::Testbed& net, const std::string& node, const Load& load);

/// Throws if a reply is wrong, or if what should be hits are misses or the other way round.
Speed measure(testbed::Testbed& net, const std::string& node, const std::list<Server>& servers, const Load& load,
              Duration time);

/// Connections that have each had one reply.
std::vector<testbed::HttpStream> open_idle(testbed::Testbed& net, const std::string& node, std::size_t count);

}  // namespace translucent::bench
