// A network of many routers in simulated time, made of the real tables and decisions of the agent and the cache. Real
// datagrams pass between them, with no delay and no loss. Only the code around those, which has the sockets, is played.
//
//                      exit
//                        │
//   9 sites ──────── hub router ── 32 members        each site has a router of its own
//                    │   │   │
//                  hub  hub  hub                     each with its own sites, members and three further hubs
//
// Every site has the same load. Every hub loses a member every 10 s, which comes back empty after 5 s.
#pragma once

#include <cstddef>

namespace translucent::cache {

struct NetworkShape {
  unsigned hubs = 1;
  unsigned sites_per_hub = 9;

  unsigned routers() const { return hubs * (1 + sites_per_hub); }
};

/// The most that any one node of a kind has had.
struct NodeLoad {
  /// In all its tables together. A list of members counts once, since entries share it.
  std::size_t entries = 0;
  /// ICP datagrams that it has sent, received or let pass: in a second on average, and in its busiest second.
  double message_rate = 0;
  std::size_t message_peak = 0;
  /// HTTP requests that it has served, in a second on average.
  double request_rate = 0;
};

struct NetworkLoad {
  NodeLoad agent;
  NodeLoad member;
  NodeLoad site;
  /// Of the sites' misses, the share that has reached a hub.
  double share_through_hubs = 0;
};

/// The same shape gives the same figures.
NetworkLoad simulate(const NetworkShape& shape);

}  // namespace translucent::cache
