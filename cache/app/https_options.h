// The options by which a cache serves https, and the checks that they need together.
#pragma once

#include "cache/app/config.h"

namespace translucent::cache {

void add_https_options(Options& options, Config& config);
/// It reads the certificates and keys.
Result<> finish_https(Config& config);

}  // namespace translucent::cache
