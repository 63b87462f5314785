#pragma once

#include "cfp/interface.h"
#include "cfp/neighbour_message.h"
#include "common/descriptor.h"

namespace translucent::cfp {

/// ARP or IPv6 neighbour discovery. What sends returns 0 or an errno, and does nothing unless the link is Ethernet.
class NeighbourSocket {
 public:
  /// It receives nothing until `listen_on`. Throws without the privilege.
  explicit NeighbourSocket(bool is_v4);

  /// Tells all neighbours that `address`, which the host has to hold, is here (RFC 5227 section 2.3, RFC 4861 section
  /// 7.2.6).
  int announce(const Interface& interface, const IpAddress& address) const;
  /// Asks who has `target`. Only ARP uses `sender`.
  int ask(const Interface& interface, const IpAddress& target, const IpAddress& sender) const;

  void listen_on(const Interface& interface) const;
  int descriptor() const { return socket_.get(); }
  /// Takes one packet, if one waits.
  std::optional<Claim> receive() const;

 private:
  int broadcast(const Interface& interface, Bytes arp) const;
  int multicast(const Interface& interface, Bytes icmp, const IpAddress& group) const;

  bool is_v4_;
  Descriptor socket_;
};

}  // namespace translucent::cfp
