// How a packet in somebody else's name leaves this router.
//
// An answer goes back by the interface that its query came in on. The main table cannot be trusted with it: a client's
// network may be routed only by a mark, by an `iif` rule or in a VRF, and the default route would then carry the answer
// and its URL to the WAN.
#pragma once

#include <optional>
#include <span>

#include "common/net/interfaces.h"
#include "router-agent/ipsec_policy.h"

namespace translucent::agent {

/// What the kernel says of where a queued packet came from.
struct Ingress {
  unsigned interface = 0;  ///< 0 if it is the router's own, or the kernel does not say.
  std::optional<HardwareAddress> neighbour;
  std::uint32_t mark = 0;
  /// It only crosses a bridge, and br_netfilter shows it to the firewall.
  bool is_bridged = false;
};

/// What lies between the router and a client, through the interface of its query.
enum class ReturnRoute { route, ethernet, point_to_point, none };

struct SendPath {
  /// If it is not routed, it is put on the link as it is, past the firewall.
  bool is_routed = true;
  unsigned interface = 0;  ///< 0 for any.
  HardwareAddress neighbour{};
  // For an IPsec policy to see.
  std::uint32_t mark = 0;
  bool names_protocol = false;

  bool operator==(const SendPath&) const = default;
};

/// An error says why the packet must not be sent.
Result<SendPath, std::string_view> choose_path(const Endpoint& from, const Endpoint& to, const Ingress& ingress,
                                               ReturnRoute way, std::span<const IpsecPolicy> policies);

}  // namespace translucent::agent
