// BIRD on every router of a topology with the line `ospf`: OSPFv2, and with IPv6 also OSPFv3, in one area.
//
// Every link costs 1, so routes take the fewest hops, as the static ones do. Hellos go out each second, and a neighbour
// that is silent for 3 s is dead.
#pragma once

#include <map>

#include "netns-testbed/site.h"

namespace translucent::testbed {

class Ospf {
 public:
  /// Returns at once. In a topology without the line, it does nothing.
  Ospf(const Site& site, const Topology& topology);

  /// Until every router has a shortest route to every subnet. Throws if a BIRD ends, or a route does not come.
  void wait_for_routes(const Site& site, const Topology& topology);

 private:
  std::map<std::string, Process> birds_;
};

}  // namespace translucent::testbed
