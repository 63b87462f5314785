// The config files that send a service through a cache. A service reads no environment of the user's.
#pragma once

#include <span>

#include "cli/setting_values.h"
#include "common/formats/format.h"

namespace translucent::cli {

/// A tool that has a config file.
struct Service {
  const formats::Tool* tool;
  const formats::Format* format;
};

Result<Service> parse_service(std::string_view text);

/// A registry, as images name it and as the host that serves it.
struct RegistryName {
  std::string name;
  std::string host;

  /// "HOST", or "NAME=HOST".
  static Result<RegistryName> parse(std::string_view text);
};

struct ServiceSettings {
  std::string file;
  std::string text;
  /// What else it takes, if anything.
  std::string advice;
};

Result<ServiceSettings> settings_of(const Service& service, SettingValues values,
                                    std::span<const RegistryName> registries);

}  // namespace translucent::cli
