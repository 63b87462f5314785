#pragma once

#include <string>

#include "cache/policy/not_stored.h"

namespace translucent::cache {

class Store;

/// Why something is not stored, and what would change that.
struct Advice {
  std::string reason;
  /// A line for the config file. Empty if there is none that would help.
  std::string setting;
};

/// The sizes that the store has now. That of the disk is 0 if there is none.
struct StoreSizes {
  std::uint64_t memory = 0;
  std::uint64_t disk = 0;

  static StoreSizes of(const Store& store);
};

/// For all of `host`, or for the one URL if that is not empty.
Advice advice_on(NotStored reason, const std::string& host, std::string_view url, const StoreSizes& sizes);

}  // namespace translucent::cache
