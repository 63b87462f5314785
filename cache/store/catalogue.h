#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cache/policy/freshness.h"

namespace translucent::cache {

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

  std::vector<Item> items;
  bool is_on_disk = false;
  /// The first page is 0.
  std::optional<std::int64_t> next;
  bool has_failed = false;
};

}  // namespace translucent::cache
