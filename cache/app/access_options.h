// The options that say who may use the cache and for what, and the checks that they need together.
#pragma once

#include "cache/app/config.h"

namespace translucent::cache {

void add_access_options(Options& options, Config& config);
Result<> finish_access(Config& config);
std::vector<std::string> access_warnings(const Config& config);

}  // namespace translucent::cache
