#pragma once

#include <thread>

#include "netns-testbed/testbed.h"

namespace translucent::bench {

/// A second link between two nodes, with a delay and a rate. It carries packets between two TUN devices, since not
/// every kernel has netem.
class LongLink {
 public:
  static constexpr std::string_view far_address = "10.9.0.2";

  LongLink(const testbed::Testbed& net, std::string_view near, std::string_view far, Duration round_trip,
           std::uint64_t bits_per_second);

 private:
  Descriptor near_;
  Descriptor far_;
  std::jthread outward_;
  std::jthread homeward_;
};

}  // namespace translucent::bench
