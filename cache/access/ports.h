#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace translucent::cache {

struct PortList {
  /// The first and the last of each.
  std::vector<std::pair<std::uint16_t, std::uint16_t>> ranges;

  /// Adds a list such as "80, 443, 1025-65535".
  Result<> add(std::string_view list);

  bool has(std::uint16_t port) const;
};

}  // namespace translucent::cache
