#pragma once

#include "cli/output.h"

namespace translucent::cli {

/// The /status.json of any daemon, for people.
void print_status(const json::value& status);

}  // namespace translucent::cli
