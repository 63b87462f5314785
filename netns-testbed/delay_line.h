#pragma once

#include <thread>

#include "netns-testbed/site.h"

namespace translucent::testbed {

/// A long cable. It carries frames between two TAP devices, since not every kernel has netem.
class DelayLine {
 public:
  struct End {
    std::string_view node;
    std::string device;
  };

  /// Makes both devices, which go with it.
  DelayLine(const Site& site, const End& near, const End& far, Duration round_trip);

 private:
  Descriptor near_;
  Descriptor far_;
  std::jthread outward_;
  std::jthread homeward_;
};

}  // namespace translucent::testbed
