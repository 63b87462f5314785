// A testbed that outlives the command that made it is held by a keeper process. Later commands find the keeper by an
// abstract socket, which is no file and goes when the keeper does.
#pragma once

#include "netns-testbed/site.h"

namespace translucent::testbed {

/// Returns when the testbed is up.
void start_keeper(std::string_view name, const Topology& topology);

/// Moves this process to where it can enter the testbed's nodes.
Site join_keeper(std::string_view name);

/// Returns when the testbed is gone.
void stop_keeper(std::string_view name);

}  // namespace translucent::testbed
