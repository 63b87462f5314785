// The check of --check-http. The daemon's thread sets the target and reads the verdict, which is unknown until the
// first check ends, and then healthy or not. A change between those two wakes the daemon.
#pragma once

#include <mutex>
#include <thread>

#include "cfp/config.h"
#include "common/system/readiness.h"

namespace translucent::cfp {

/// Asks the cache for its health, on a thread of its own.
///
/// The connection is kept between checks. So the death of the cache shows at once, as its end, and a cache that has no
/// room for more connections does not pass for dead.
class HealthCheck {
 public:
  /// `changed` is notified whenever `verdict` may have changed.
  HealthCheck(HealthTarget target, const WakeEvent& changed);
  ~HealthCheck();

  void retarget(HealthTarget target);

  /// Nothing until the first check has ended. With no URL, all is well.
  std::optional<Result<>> verdict() const;

 private:
  void run();
  void publish(Result<> verdict);

  const WakeEvent& changed_;
  WakeEvent interruption_;
  mutable std::mutex mutex_;
  std::optional<HealthTarget> target_;  ///< Empty when it is time to stop.
  std::optional<Result<>> verdict_;
  std::jthread thread_;
};

}  // namespace translucent::cfp
