// What `translucent list`, `purge` and `explain` ask of a cache. Each action answers with JSON.
#pragma once

#include "cache/worker.h"
#include "common/admin_server.h"

namespace translucent::cache {

/// They run on `worker`'s thread, while the admin server's thread for actions waits.
AdminActions admin_actions(Worker& worker);

}  // namespace translucent::cache
