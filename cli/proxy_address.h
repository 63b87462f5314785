#pragma once

#include <optional>

#include "common/host_port.h"

namespace translucent::cli {

struct ProxyLogin {
  std::string user;
  std::string password;

  /// The Proxy-Authorization field, with its line end.
  std::string field() const;
  bool operator==(const ProxyLogin&) const = default;
};

/// A cache, as a command is told of it.
struct ProxyAddress {
  HostPort place;
  std::optional<ProxyLogin> login;

  /// "[http://][USER:PASSWORD@]HOST[:PORT][/]". The login may be percent-encoded, and no error quotes it.
  static Result<ProxyAddress> parse(std::string_view text);
  /// As for http_proxy, so with the password. It is not for messages.
  std::string url() const;
  bool operator==(const ProxyAddress&) const = default;
};

}  // namespace translucent::cli
