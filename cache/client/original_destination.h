// An intercepted client chooses the server's address and the Host field separately. If the two were believed together,
// anyone could have their own server's bytes stored under another site's name. So where the name does not resolve to
// the address, the request goes to that address, and neither reads nor changes the store.
#pragma once

#include "cache/message/request.h"
#include "cache/net/resolver.h"

namespace translucent::cache {

/// Where the client meant to connect. Nothing if it connected to this very port.
std::optional<Endpoint> original_destination(const Descriptor& socket);

/// Whether the request's host is at `destination`.
Task<bool> is_host_at(Resolver& resolver, const Request& request, Endpoint destination);

}  // namespace translucent::cache
