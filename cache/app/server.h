// translucent-cache: a caching HTTP proxy that finds the next cache by asking the network.
//
// Each worker thread runs an event loop with its own sessions, fetches, resolver and connection pool (worker.h). The
// workers share the store, the fetches in flight and the remembered next hops (shared.h). The main thread takes
// signals, and does a few chores every second. docs/development/architecture.md follows a request through the parts.
#pragma once

#include <functional>

#include "cache/app/config.h"

namespace translucent::cache {

/// Returns after SIGTERM, once transfers have ended. `load_config` is called for each SIGHUP.
void serve(const Config& config, const std::function<Result<Config>()>& load_config);

}  // namespace translucent::cache
