// IPv6 as hosts meet it on a real link: duplicate detection, and router advertisements (RFC 4861, RFC 4862).
#pragma once

#include "netns-testbed/site.h"

namespace translucent::testbed {

/// Whether a node takes its IPv6 default route from a router's advertisement, and an address of its own making too.
bool hears_advertisements(const Topology& topology, const Node& node);

/// Has each router advertise itself and its subnets once, for 18 hours. Returns when no address is tentative.
void autoconfigure(const Site& site, const Topology& topology);

}  // namespace translucent::testbed
