#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "common/address.h"
#include "common/metrics.h"
#include "common/options.h"

namespace translucent {

/// Declares `--admin`. The value "none" leaves `target` empty.
void add_admin_option(Options& options, std::optional<Endpoint>& target, std::string_view default_value);

/// What a POST to each path does. It returns what to tell the caller, or why it was refused.
using AdminActions = std::map<std::string, std::function<Result<std::string>()>, std::less<>>;

/// Serves /metrics and /status.json from a thread of its own, so a slow scraper never delays the daemon's work.
class AdminServer {
 public:
  /// `status` returns JSON. It and the actions are called on the server's thread. Actions are taken only from a program
  /// on this host: not from a page in a browser, nor through a proxy.
  AdminServer(const Endpoint& endpoint, const Metrics& metrics, std::function<std::string()> status,
              AdminActions actions = {});
  ~AdminServer();

 private:
  class Listener;
  std::unique_ptr<Listener> listener_;
};

}  // namespace translucent
