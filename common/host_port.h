#pragma once

#include <cstdint>
#include <string>

#include "common/result.h"

namespace translucent {

/// Another machine, by name or by address.
struct HostPort {
  std::string host;  ///< In lower case; an IPv6 address has no brackets.
  std::uint16_t port = 0;

  /// Of "HOST[:PORT]".
  struct Parser {
    std::uint16_t default_port = 0;

    Result<HostPort> operator()(std::string_view text) const;
  };

  std::string to_string() const;
  auto operator<=>(const HostPort&) const = default;
};

/// "example.org." is the same host, and must not slip past a rule.
inline std::string_view without_root(std::string_view host) {
  return host.substr(0, host.find_last_not_of('.') + 1);
}

}  // namespace translucent
