// The config files that send a service through a cache. A service reads no environment of the user's.
#pragma once

#include <span>

#include "common/address.h"

namespace translucent::cli {

enum class Service { apt, containerd, dockerd, podman };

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

/// `cache` is "HOST:PORT". `ca_file` is the root of its authority, if it has one.
Result<ServiceSettings> settings_of(Service service, const std::string& cache, std::span<const RegistryName> registries,
                                    const std::string& ca_file);

}  // namespace translucent::cli
