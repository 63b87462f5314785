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

/// For all of `host`, or for the one URL if that is not empty.
Advice advice_on(NotStored reason, const std::string& host, std::string_view url, const Store& store);

}  // namespace translucent::cache
