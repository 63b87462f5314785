#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace translucent::cache {

struct DiskSettings {
  /// Empty for no disk tier.
  std::string directory;
  std::uint64_t size = 0;
  /// What to leave free on the file system. Without it: a twentieth, and 1 GiB at most.
  std::optional<std::uint64_t> free_floor;
  /// Responses keep their cookies, in memory too, and every client gets them.
  bool shares_cookies = false;

  bool operator==(const DiskSettings&) const = default;
};

}  // namespace translucent::cache
