#pragma once

#include "cache/app/config.h"

namespace translucent::cache {

void add_store_options(Options& options, FixedConfig& fixed);

}  // namespace translucent::cache
