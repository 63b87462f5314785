#pragma once

#include <vector>

#include "netns-testbed/site.h"
#include "tests/soak/record.h"

namespace translucent::soak {

/// The load: a thread for each client on the node "client", which asks again as soon as it has judged a response.
class Clients {
 public:
  /// One client in eight uses `other_proxy`.
  Clients(const testbed::Site& site, const Endpoint& proxy, const Endpoint& other_proxy, std::uint64_t seed,
          Record& record);
  /// Lets each finish the request that it has begun.
  ~Clients();

 private:
  std::vector<std::jthread> threads_;
};

}  // namespace translucent::soak
