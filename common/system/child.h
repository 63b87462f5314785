// Other programs, as a daemon runs them.
#pragma once

#include <sys/types.h>

#include <string>
#include <system_error>
#include <vector>

#include "common/descriptor.h"
#include "common/result.h"

namespace translucent {

/// Starts `command`, which is looked for on PATH, in a process group of its own and with none of this process's signal
/// settings or descriptors. It writes to `output` if that is open, and otherwise where this process does. `settings`,
/// each NAME=VALUE, come before this process's environment.
Result<pid_t, std::error_code> start_child(std::vector<std::string> command, const Descriptor& output = {},
                                           std::vector<std::string> settings = {});

}  // namespace translucent
