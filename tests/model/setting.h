#pragma once

#include <cstdlib>

#include "common/text.h"

namespace translucent::model {

/// A number from the environment.
inline std::uint64_t setting(const char* name, std::uint64_t otherwise) {
  const char* text = getenv(name);
  return text != nullptr ? parse_number<std::uint64_t>(text).value() : otherwise;
}

}  // namespace translucent::model
