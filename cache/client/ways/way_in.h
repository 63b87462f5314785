// A way in is one way for a client to say which URL it wants. Each is one file here, and one line in dispatch.cpp. All
// that follows is the same for all of them, so they share one stored copy.
#pragma once

#include "cache/client/settings.h"
#include "cache/message/problem.h"

namespace translucent::cache {

/// How a connection came to this cache.
struct Entrance {
  IpAddress client;
  bool is_intercepted = false;
  /// Where an intercepted client meant to connect. Nothing if it connected to this very port.
  std::optional<Endpoint> original_destination;
};

struct WayIn {
  bool (*takes)(const http::RequestHead&, const Entrance&, const ClientSettings&);
  /// For CONNECT, the host and port.
  Result<http::Url, Problem> (*url_of)(const http::RequestHead&, const Entrance&, const ClientSettings&);

  /// The client knows that it speaks to this cache, and so may ask for its health page, or PURGE.
  bool is_addressed_to_cache = true;
  /// The target is the URL as it is logged, and the client may ask for /proxy.pac.
  bool is_proxy = false;
  /// The operator has chosen the origin, so the destination lists do not apply.
  bool is_accelerator = false;
};

extern const WayIn accelerator;
extern const WayIn forward_proxy;
extern const WayIn interception;

}  // namespace translucent::cache
