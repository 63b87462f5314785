// Ranges of addresses and of ports, as Squid's lists write them.
#pragma once

#include "common/address.h"

namespace translucent::cli::squid {

struct AddressRange {
  IpAddress first;
  IpAddress last;

  /// "FIRST[-LAST][/LENGTH or /NETMASK]"
  static Result<AddressRange> parse(std::string_view text);
  /// The fewest prefixes that make it up.
  std::vector<Prefix> prefixes() const;
};

using PortRange = std::pair<std::uint16_t, std::uint16_t>;

/// "FIRST[-LAST]"
Result<PortRange> parse_port_range(std::string_view text);
/// The ports that are in both, in order.
std::vector<PortRange> common_ports(std::vector<PortRange> some, std::vector<PortRange> others);
std::string ports_text(std::span<const PortRange> ports);

}  // namespace translucent::cli::squid
