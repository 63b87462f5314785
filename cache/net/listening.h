#pragma once

#include <optional>
#include <vector>

#include "common/address.h"
#include "common/descriptor.h"

namespace translucent::cache {

struct ListenAddress {
  std::optional<IpAddress> address;  ///< Without one: every address, IPv4 and IPv6.
  std::uint16_t port = 0;

  /// "ADDR:PORT", ":PORT" or "PORT".
  static Result<ListenAddress> parse(std::string_view text);

  bool covers(const IpAddress& local) const;
  bool operator==(const ListenAddress&) const = default;
};

/// Bound, non-blocking sockets of `type`: those that systemd has passed, or else one for each family. Throws with
/// advice that names `option`.
std::vector<Descriptor> listen_on(const ListenAddress& where, int type, std::string_view option);

}  // namespace translucent::cache
