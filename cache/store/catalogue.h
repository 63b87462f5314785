#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cache/policy/freshness.h"

namespace translucent::cache {

enum class TierKind : std::uint8_t { memory, disk, bucket };

inline std::string_view name_of(TierKind kind) {
  return kind == TierKind::memory ? "memory" : kind == TierKind::disk ? "disk" : "bucket";
}

/// How long to wait for a page.
inline constexpr Duration catalogue_timeout = 30s;

/// A part of what a store holds, for its operator.
struct CataloguePage {
  struct Item {
    std::string key;
    unsigned status = 0;
    std::uint64_t size = 0;
    policy::Freshness freshness;
    /// As in `Provenance`.
    std::string url;
  };

  static constexpr std::int64_t last = (std::int64_t{1} << 44) - 1;

  std::vector<Item> items;
  TierKind tier = TierKind::memory;
  /// The first page is 0.
  std::optional<std::int64_t> next;
  /// If not empty: why the rest of this tier cannot be listed.
  std::string failure;
};

}  // namespace translucent::cache
