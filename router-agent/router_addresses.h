#pragma once

#include <vector>

#include "common/clock.h"
#include "common/interfaces.h"

namespace translucent::agent {

/// Picks the address by which an answer names this router.
class RouterAddresses {
 public:
  /// That of the interface where the query came in, as in traceroute; failing that, any other.
  IpAddress facing(unsigned interface_index, Instant now);

 private:
  std::vector<InterfaceAddress> addresses_;
  Instant stale_at_ = Instant::min();
};

}  // namespace translucent::agent
