#pragma once

#include "cache/client_count.h"
#include "common/descriptor.h"

namespace translucent::cache {

/// A connection that has been let in, as it passes between the acceptor, the lobby and its sessions.
struct Client {
  Descriptor socket;
  Endpoint peer;
  bool is_intercepted = false;
  ClientCount::Ticket ticket;
};

}  // namespace translucent::cache
