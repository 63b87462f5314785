#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>

#include "common/clock.h"

namespace translucent::cache {

inline constexpr std::size_t max_disks = 64;

/// How long a request waits for a disk before it goes on without it.
inline constexpr Duration disk_timeout = 3s;

/// The same however `directory` is spelt. It does not touch the disk, which may hang, so links are not followed.
inline std::string plain_path_of(const std::string& directory) {
  std::error_code ignored;
  return (std::filesystem::absolute(directory, ignored) / "").lexically_normal();
}

struct DiskSize {
  std::uint64_t bytes = 0;
  /// If not 0, it stands in their place: a share of the whole file system.
  unsigned percent = 0;

  bool operator==(const DiskSize&) const = default;
};

struct DiskSettings {
  std::string directory;
  DiskSize size;
  /// What to leave free on the file system. Without it: a twentieth, and 1 GiB at most.
  std::optional<std::uint64_t> free_floor;
  /// Responses keep their cookies, in memory too, and every client gets them.
  bool shares_cookies = false;

  bool operator==(const DiskSettings&) const = default;
};

}  // namespace translucent::cache
