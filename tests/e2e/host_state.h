#pragma once

#include "tests/e2e/support.h"

namespace translucent::testbed {

/// A node's routes, rules, addresses, queueing disciplines, settings and firewall, and the source address that it would
/// use for each of `destinations`. Lines that have `left_out` are left out, unless that is empty.
Words state_of(const Testbed& net, std::string_view node, const Words& destinations, std::string_view left_out = {});

}  // namespace translucent::testbed
