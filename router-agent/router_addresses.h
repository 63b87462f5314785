#pragma once

#include <vector>

#include "common/clock.h"
#include "common/net/interfaces.h"

namespace translucent::agent {

/// This router's own addresses, as they were a few seconds ago at most.
class RouterAddresses {
 public:
  /// The one by which an answer names this router: that of the interface where the query came in, as in traceroute, or
  /// else any other.
  IpAddress address_on(unsigned interface_index, Instant now);
  bool has(const IpAddress& address, Instant now);

 private:
  void refresh(Instant now);

  std::vector<InterfaceAddress> addresses_;
  Instant stale_at_ = Instant::min();
};

}  // namespace translucent::agent
