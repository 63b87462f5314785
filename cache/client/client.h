#pragma once

#include "cache/client/client_count.h"
#include "cache/client/ways/way_in.h"
#include "common/descriptor.h"

namespace translucent::cache {

/// A connection that has been let in, as it passes between the acceptor, its sessions and the idle connections.
struct Client {
  Descriptor socket;
  Endpoint peer;
  PortKind port = PortKind::proxy;
  ClientCount::Slot slot;
};

}  // namespace translucent::cache
