#pragma once

#include <string>

#include "common/result.h"

namespace translucent::agent {

/// Runs an iptables program on the mangle table, and returns what it printed. `arguments` are split at spaces.
Result<std::string> run_iptables(const std::string& program, std::string_view arguments);

/// Differs after nearly any change to the firewall, through either of the kernel's interfaces. It starts no process.
std::string firewall_fingerprint();

}  // namespace translucent::agent
