#pragma once

#include <condition_variable>
#include <mutex>

#include "netns-testbed/origin.h"
#include "tests/model/model.h"

namespace translucent::model {

/// Plays the origin's part in one history, and records what it sends.
class ScriptedOrigin {
 public:
  explicit ScriptedOrigin(History history) : history_{std::move(history)} {}

  /// Responses wait until `release`, so that the step's clients meet in the cache.
  void begin_step(std::size_t step);
  void release();
  std::vector<Sent> sent() const;
  /// The Via of a request that has passed one cache twice, or empty.
  std::string loop() const;

  void serve(const testbed::ServedRequest& request, testbed::HttpStream& stream);

 private:
  std::string response_to(const testbed::ServedRequest& request, const OriginState& state);

  const History history_;
  mutable std::mutex mutex_;
  std::condition_variable released_;
  bool is_holding_ = false;
  std::size_t step_ = 0;
  std::vector<Sent> sent_;
  std::string loop_;
};

}  // namespace translucent::model
