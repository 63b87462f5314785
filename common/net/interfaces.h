#pragma once

#include <vector>

#include "common/address.h"

namespace translucent {

using HardwareAddress = std::array<std::uint8_t, 6>;

struct InterfaceAddress {
  unsigned interface_index = 0;
  IpAddress address;
};

/// The addresses that this host holds now. Empty if the kernel will not say.
std::vector<InterfaceAddress> interface_addresses();

}  // namespace translucent
