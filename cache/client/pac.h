// The first hop: a proxy auto-configuration script that spreads sites over a list of caches.
#pragma once

#include "cache/message/reply.h"
#include "common/host_port.h"

namespace translucent::cache {

bool asks_for_pac(const http::RequestHead& head);

/// With no `caches`, the script names `asked`, which is where the client found this one.
Reply pac_reply(std::vector<HostPort> caches, const Endpoint& asked, const http::Identity& identity);

}  // namespace translucent::cache
