#pragma once

#include "common/options.h"

namespace translucent::cli {

/// `translucent cfp VERB OPTION...`. Returns the exit code.
int run_cfp(std::string_view verb, Arguments arguments);

}  // namespace translucent::cli
