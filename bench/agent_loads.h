// The traffic of bench/agent. Each load runs on the calling thread, never sleeps, and checks all that it receives.
#pragma once

#include <functional>

#include "netns-testbed/testbed.h"

namespace translucent::testbed {

/// Runs for about that long, waits for what is still on its way, and returns how many things arrived.
using Load = std::function<std::uint64_t(Duration)>;

/// From the node "load".
struct Way {
  std::string interface;  ///< It has this name at both ends.
  Endpoint destination;
};

/// Every right reply, whatever its request number.
using Replies = std::vector<std::vector<std::uint8_t>>;

inline constexpr std::string_view queried_url = "http://deb.example.org/debian/pool/main/b/bash/bash_5.2.15_amd64.deb";

std::vector<std::uint8_t> icp_query();

/// With `window` of them in flight.
Load icp_queries(const Testbed& net, const Way& way, const Replies& replies, std::size_t window);

/// To the node "far". They hold 64 bytes.
Load small_datagrams(const Testbed& net, const Way& way);
/// The same way, on one connection. It counts kibibytes.
Load tcp_stream(const Testbed& net, const Way& way);

}  // namespace translucent::testbed
