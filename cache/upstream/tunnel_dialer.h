#pragma once

#include "cache/http/identity.h"
#include "cache/routing/router.h"
#include "cache/upstream/dialer.h"

namespace translucent::cache {

/// One worker's connections that carry bytes to a host and port, directly or through a parent's CONNECT.
struct TunnelDialer {
  const UpstreamSettings& settings;
  const http::Identity& identity;
  const Router& router;
  Dialer& dialer;
  PeerMonitor& monitor;

  /// Through the parent on `route`. `method` hears if that is dead.
  Task<Dialed> dial_through(RoutingMethod& method, const Route& route, const Request& request);
  /// For a client's own CONNECT, directly if that is allowed. `way` says how it went.
  Task<Dialed> dial_for_connect(const Request& request, std::string_view& way);

 private:
  Task<Dialed> ask_for_tunnel(const Route& route, const Request& request);
};

}  // namespace translucent::cache
