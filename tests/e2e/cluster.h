#pragma once

#include "tests/e2e/support.h"

namespace translucent::testbed {

/// client, gateway, m1, m2 and so on share one link. The members run caches, and share the address "service".
struct Cluster {
  struct Shape {
    int size = 2;
    bool is_v6 = false;
    std::string options;
    bool has_defaults = false;
  };

  /// Returns once m1 holds the address and the client has used it.
  explicit Cluster(const Shape& shape);

  /// Waits until `member` alone has the address, and the client's neighbour entry for it is that member's.
  testing::AssertionResult settles_on(const std::string& member);
  /// Until a daemon has taken in some more pings, and so has had its chance to act.
  void let_pings_pass(std::string_view daemon, int count = 5);
  void restart(std::string_view daemon);

  /// Drops the echo requests from one member to another.
  void block(std::string_view from, std::string_view to);
  void unblock(std::string_view to);

  double takeovers(std::string_view daemon) const { return net.metric(daemon, "translucent_cfp_takeovers_total"); }
  double pings(std::string_view daemon, std::string_view result) const;

  Testbed net;
  bool is_v6;
};

}  // namespace translucent::testbed
