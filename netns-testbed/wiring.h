// Cables, addresses and routes. Each link is a bridge in a namespace of its own, so that a cut is silent, as a real
// one between two switches is: neither end loses its carrier or its routes.
#pragma once

#include <list>

#include "netns-testbed/delay_line.h"

namespace translucent::testbed {

/// Connects the site's empty namespaces, and returns when packets can flow. A cable with a delay works for as long
/// as its line is kept.
[[nodiscard]] std::list<DelayLine> wire(const Site& site, const Topology& topology);

void unplug(const Site& site, const Interface& interface);
void plug(const Site& site, const Interface& interface);

/// In each direction of the cable at a node's interface.
void limit_rate(const Site& site, std::string_view node, const Interface& interface, std::uint64_t bits_per_second);

/// What the kernel has counted at a node's interface, in both directions together.
std::uint64_t bytes_carried(const Site& site, std::string_view node, const Interface& interface);

/// Runs `ip` commands, one a line, and throws if one fails.
void run_ip(const Site& site, std::string_view node, std::string_view commands);

/// `key` is written as for sysctl, such as "net.ipv4.ip_forward".
void set_sysctl(const Site& site, std::string_view node, std::string_view key, std::string_view value);

}  // namespace translucent::testbed
