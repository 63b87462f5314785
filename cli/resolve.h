#pragma once

#include <vector>

#include "common/address.h"
#include "common/host_port.h"

namespace translucent::cli {

/// Its addresses, IPv4 first. Never empty.
Result<std::vector<Endpoint>> resolve(const HostPort& name);

}  // namespace translucent::cli
