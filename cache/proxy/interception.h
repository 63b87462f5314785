// Requests from clients that have no proxy set, whose connections a firewall has redirected here.
//
// Such a client chooses the server's address and the Host field separately. If the two were believed together, anyone
// could have their own server's bytes stored under another site's name. So where the name does not resolve to the
// address, the request goes to that address, and neither reads nor changes the store.
#pragma once

#include "cache/net/task.h"
#include "cache/proxy/request.h"
#include "common/descriptor.h"

namespace translucent::cache {

struct Worker;

/// Where the client meant to connect. Nothing if it connected to this very port.
std::optional<Endpoint> original_destination(const Descriptor& socket);

/// The head as the client would have sent it to a proxy.
Result<http::RequestHead, Problem> as_proxy_request(http::RequestHead head, const std::optional<Endpoint>& destination);

/// Pins `request` to `destination`, unless its host is there.
Task<> verify_host(Worker& worker, Request& request, Endpoint destination);

}  // namespace translucent::cache
