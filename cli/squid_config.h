#pragma once

#include <span>

#include "common/config/config_text.h"

namespace translucent::cli {

/// A squid.conf in the terms of translucent-cache.
struct Conversion {
  struct LeftOut {
    ConfigLine line;
    std::string reason;
  };

  /// As "key = value".
  std::vector<std::string> settings;
  std::vector<LeftOut> left_out;
};

/// A line is carried over only where it means the same here.
Conversion convert_squid_config(std::span<const ConfigLine> lines);

}  // namespace translucent::cli
