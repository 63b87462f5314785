// What makes a configuration fail at the start, or have no effect, and what to tell someone who expects another
// program.
#pragma once

#include "cache/app/config.h"

namespace translucent::cache {

void add_needs_and_hints(Options& options);

/// Adds the ports of a socket unit. With none, and no --listen, it adds the default.
void add_passed_ports(Ports& ports, bool has_listen_option);

/// A port that the cache takes, with its option.
using NamedPort = std::pair<std::string_view, ListenAddress>;
std::vector<NamedPort> tcp_ports_of(const FixedConfig& fixed);
std::vector<NamedPort> udp_ports_of(const Config& config);
Result<> check_ports(const Config& config);

}  // namespace translucent::cache
