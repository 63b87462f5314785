// The admin port of every daemon. One thread serves pages, and another runs actions one at a time, so that a slow
// action holds up no page. Both end with the `AdminServer`.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "common/address.h"
#include "common/config/options.h"
#include "common/daemon/metrics.h"

namespace translucent {

/// Declares `--admin`. The value "none" leaves `target` empty.
void add_admin_option(Options& options, std::optional<Endpoint>& target, std::string_view default_value);

/// Declares `--admin-token-file`, for a daemon that has actions.
void add_admin_token_option(Options& options, std::string& token);

/// The parameters in a request's URL.
using AdminQuery = std::map<std::string, std::string>;

/// What a POST to each path does. It returns what to tell the caller, or why it was refused.
using AdminActions = std::map<std::string, std::function<Result<std::string>(const AdminQuery&)>, std::less<>>;

/// Serves /metrics, /status.json and a page that shows it, from a thread of its own, so a slow scraper never delays the
/// daemon's work.
class AdminServer {
 public:
  /// `status` returns JSON. It is called on the server's thread, and the actions in turn on another, so that a slow
  /// one holds up no page. An action needs the token, unless it comes straight from this host, and is never taken from
  /// a page in a browser.
  AdminServer(const Endpoint& endpoint, const Metrics& metrics, std::function<std::string()> status,
              AdminActions actions = {}, std::string token = {});
  ~AdminServer();

 private:
  class Listener;
  std::unique_ptr<Listener> listener_;
};

}  // namespace translucent
