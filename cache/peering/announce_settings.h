#pragma once

#include <vector>

#include "common/host_port.h"

namespace translucent::cache {

struct AnnounceSettings {
  std::vector<HostPort> routers;
  std::vector<Prefix> ranges;
};

}  // namespace translucent::cache
