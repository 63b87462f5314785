#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "common/address.h"
#include "common/metrics.h"
#include "common/options.h"

namespace translucent {

/// Declares `--admin`. The value "none" leaves `target` empty.
void add_admin_option(Options& options, std::optional<Endpoint>& target, std::string_view default_value);

/// Serves /metrics and /status.json from a thread of its own, so a slow scraper never delays the daemon's work.
class AdminServer {
 public:
  /// `status` returns JSON, and is called on the server's thread.
  AdminServer(const Endpoint& endpoint, const Metrics& metrics, std::function<std::string()> status);
  ~AdminServer();

 private:
  class Listener;
  std::unique_ptr<Listener> listener_;
};

}  // namespace translucent
