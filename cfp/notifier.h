#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "common/daemon/metrics.h"

namespace translucent::cfp {

/// Runs the operator's commands one at a time and in order, on a thread of its own, so that none can delay a failover.
class Notifier {
 public:
  using Command = std::vector<std::string>;

  explicit Notifier(Counter& failures);
  /// Runs those that are still waiting.
  ~Notifier();

  /// With 16 waiting, the oldest is dropped.
  void post(Command command);

 private:
  void run();

  Counter& failures_;
  std::mutex mutex_;
  std::condition_variable has_work_;
  std::deque<Command> waiting_;
  bool is_stopping_ = false;
  std::jthread thread_;
};

}  // namespace translucent::cfp
