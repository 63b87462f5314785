#pragma once

#include <atomic>
#include <mutex>

#include "netns-testbed/origin.h"
#include "tests/model/login_history.h"

namespace translucent::model {

/// Plays the origin of one history of logins, and the store behind its signed links. Safe on any thread.
class PrivateOrigin {
 public:
  explicit PrivateOrigin(LoginHistory history);

  const LoginHistory& history() const { return history_; }
  void begin_step(std::size_t step) { step_ = step; }
  /// Bodies wait after their first bytes while this is set, so that the clients meet in the cache.
  void hold_bodies(bool is_holding);

  void serve(bool is_store, const testbed::ServedRequest& request, testbed::HttpStream& stream);
  /// The first request that took a credential where none may go.
  std::optional<std::string> stray_request();

 private:
  void send_file(unsigned number, const std::string& user, const testbed::ServedRequest& request,
                 testbed::HttpStream& stream);
  void send_index(unsigned number, const std::string& user, testbed::HttpStream& stream) const;
  const LoginStep& step() const { return history_.steps[step_]; }

  const LoginHistory history_;
  std::vector<std::string> paths_;
  std::atomic<std::size_t> step_ = 0;
  std::atomic<unsigned> links_ = 0;
  std::atomic<bool> is_holding_ = false;
  std::mutex mutex_;
  std::optional<std::string> stray_request_;
};

}  // namespace translucent::model
