#pragma once

#include "cache/app/config.h"
#include "common/error.h"

namespace translucent::cache {

/// From the lines of a config file.
inline Config configured(std::string_view text) {
  Config config;
  const auto read = config.options().read_lines(split_config(text, "conf"));
  if (!read) throw std::runtime_error{read.error().message};
  valid(config.finish());
  return config;
}

}  // namespace translucent::cache
