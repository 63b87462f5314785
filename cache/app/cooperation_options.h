// The options by which a cache works with others, and the checks that they need together.
#pragma once

#include "cache/app/config.h"

namespace translucent::cache {

void add_cooperation_options(Options& options, Config& config);
Result<> finish_cooperation(Config& config);

}  // namespace translucent::cache
