#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/keyring.h"
#include "common/options.h"
#include "router-agent/cache_database.h"

namespace translucent::agent {

struct Config {
  std::vector<Cache> caches;
  std::string database_file;
  std::string policy;
  std::vector<Prefix> exempt;
  std::optional<Keyring> keyring;
  unsigned queue = 0;
  std::optional<Endpoint> admin;

  Options options();
  Result<> finish();
};

}  // namespace translucent::agent
