// A way in is one way for a client to say which URL it wants. Each is one file here, and one line in dispatch.cpp. All
// that follows is the same for all of them, so they share one stored copy.
#pragma once

#include "cache/client/settings.h"
#include "cache/message/reply.h"
#include "cache/message/request.h"

namespace translucent::cache {

/// The option that has opened a listening port.
enum class PortKind : std::uint8_t { proxy, intercept, tls };

/// How a connection came to this cache.
struct ConnectionInfo {
  IpAddress client;
  PortKind port = PortKind::proxy;
  /// Where an intercepted client meant to connect. Nothing if it connected to this very port.
  std::optional<Endpoint> original_destination;
  /// After a CONNECT that this cache has opened: the origin that it named.
  std::optional<http::Url> opened_tunnel;

  /// Who has logged in with that CONNECT.
  std::string user;

  bool is_intercepted() const { return port == PortKind::intercept; }
};

struct WayIn {
  bool (*takes)(const http::RequestHead&, const ConnectionInfo&, const ClientSettings&);
  /// For CONNECT, the host and port. A way that is no proxy has to refuse that method.
  Result<http::Url, Problem> (*url_of)(const http::RequestHead&, const ConnectionInfo&, const ClientSettings&);

  /// The client knows that it speaks to this cache, and so may ask for its health page, or PURGE.
  bool is_addressed_to_cache = true;
  /// The target is the URL as it is logged, and the client may ask for /proxy.pac.
  bool is_proxy = false;
  /// The operator has chosen the origin, so no destination rule applies, not even those on loopback and link-local
  /// addresses. Never set it where the client names the host.
  bool is_accelerator = false;
  /// The client takes the cache for the origin of many hosts, so links have to lead back here (mirror_reply.h).
  bool is_mirror = false;

  // Most ways have none of these.
  /// Whether the way answers this request itself, and with what. `base` is where the client has found this cache.
  bool (*has_page)(const http::RequestHead&) = nullptr;
  Reply (*page)(const http::RequestHead&, std::string_view base, const http::Identity&) = nullptr;
  /// Takes out of a request what was meant for this cache, before its plan is made. Returns headers for its reply.
  http::Fields (*unwrap)(Request&) = nullptr;
};

extern const WayIn accelerator;
extern const WayIn forward_proxy;
extern const WayIn interception;
extern const WayIn mirror;
extern const WayIn opened_tunnel;
extern const WayIn registry_mirror;

}  // namespace translucent::cache
