#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "cache/routing/backoff.h"

namespace translucent::cache {

/// The order in which to try a server's addresses: the families in turn (RFC 8305 section 4), and the dead ones last.
inline std::vector<IpAddress> dial_order(std::span<const IpAddress> addresses, std::uint16_t port, Backoff& dead,
                                         Instant now) {
  if (addresses.size() == 1) return {addresses.front()};
  std::vector<std::tuple<bool, unsigned, bool, IpAddress>> ranked;
  for (const IpAddress& address : addresses) {
    const bool is_dead = dead.has({address, port}, now);
    const auto earlier = std::ranges::count_if(ranked, [&](const auto& other) {
      return std::get<0>(other) == is_dead && std::get<3>(other).is_v4() == address.is_v4();
    });
    ranked.emplace_back(is_dead, earlier, !address.is_v4(), address);
  }
  std::ranges::sort(ranked);
  std::vector<IpAddress> ordered(ranked.size());
  std::ranges::transform(ranked, ordered.begin(), [](const auto& one) { return std::get<3>(one); });
  return ordered;
}

}  // namespace translucent::cache
