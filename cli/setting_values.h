#pragma once

#include "cli/proxy_address.h"
#include "common/formats/tool.h"

namespace translucent::cli {

/// What the names in a tool's templates stand for (common/formats/tool.h).
struct SettingValues {
  ProxyAddress cache;
  std::string direct;
  std::string java_direct;
  std::string ca_file;
  std::string roots;
  std::string java_roots;
  std::string registry;
  std::string registry_host;
  std::string runtime;
  /// The user has put a domain's name in no_proxy.
  bool has_direct_domains = false;

  bool meet(formats::Setting::When condition) const;
  std::string fill(std::string_view text) const;
};

}  // namespace translucent::cli
