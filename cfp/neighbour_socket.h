#pragma once

#include "cfp/interface.h"
#include "common/descriptor.h"

namespace translucent::cfp {

/// Tells all neighbours that the cluster address is at this host: by gratuitous ARP (RFC 5227 section 2.3), or by an
/// unsolicited neighbour advertisement (RFC 4861 section 7.2.6).
class Announcer {
 public:
  explicit Announcer(const IpAddress& cluster);

  /// 0, or an errno. The host has to hold the address.
  int announce(const Interface& interface) const;

 private:
  IpAddress cluster_;
  Descriptor socket_;
};

}  // namespace translucent::cfp
