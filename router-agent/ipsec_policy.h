#pragma once

#include "common/address.h"

namespace translucent::agent {

/// One of the kernel's policies for UDP on its way out. Those of an xfrm interface are not among
/// them, since a route selects these.
struct IpsecPolicy {
  /// A port or mark matches if it has `value` in the bits of `mask`.
  struct Match {
    std::uint32_t value = 0;
    std::uint32_t mask = 0;

    bool operator()(std::uint32_t given) const { return ((given ^ value) & mask) == 0; }
    bool operator==(const Match&) const = default;
  };

  Prefix source;
  Prefix destination;
  bool is_for_udp_alone = false;
  Match source_port;
  Match destination_port;
  Match mark;
  /// It neither encrypts nor blocks.
  bool is_bypass = false;
  std::uint32_t priority = 0;  ///< Of those that cover a packet, the lowest counts.

  bool covers(const Endpoint& from, const Endpoint& to, std::uint32_t packets_mark) const {
    return source.contains(from.address) && destination.contains(to.address) && source_port(from.port) &&
           destination_port(to.port) && mark(packets_mark);
  }
  bool operator==(const IpsecPolicy&) const = default;
};

}  // namespace translucent::agent
