// A whole request runs more code than the processor's caches hold, but one stage of it fits. So a task ends each stage
// by waiting here, and the requests that came together go through one stage after the other.
//
// With 64 connections, small hits and small misses each take 8% less CPU time than without stages
// (docs/reference/performance.md).
#pragma once

#include <vector>

#include "cache/net/poller.h"
#include "cache/net/sleeper.h"

namespace translucent::cache {

class Stages final : public asio::execution_context::service {
 public:
  using key_type = Stages;

  static Stages& of(const Executor& executor) {
    return asio::use_service<Stages>(static_cast<asio::execution_context&>(executor.context()));
  }

  explicit Stages(asio::execution_context& loop) : service{loop}, poller_{asio::use_service<Poller>(loop)} {}

  /// A task that came alone has nobody to wait for, and stages would cost its hit 1,500 more instructions.
  bool has_several_tasks() const { return poller_.last_event_count() > 1; }

  /// Like `yield`, but all who wait here go on together, for the price of one turn of the loop.
  [[nodiscard]] auto end_stage() {
    return sleep_with([this](std::unique_ptr<Sleeper> sleeper) { add(std::move(sleeper)); });
  }

 private:
  void add(std::unique_ptr<Sleeper> sleeper);
  void shutdown() override;
  void run_next_stage();

  const Poller& poller_;
  std::vector<std::unique_ptr<Sleeper>> waiting_;
  std::vector<std::unique_ptr<Sleeper>> running_;
};

}  // namespace translucent::cache
