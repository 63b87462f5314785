// A whole request runs more code than the processor's caches hold, but one stage of it fits. So a task ends each stage
// by waiting here, and the requests that came together go through one stage after the other.
#pragma once

#include <vector>

#include "cache/net/sleeper.h"

namespace translucent::cache {

class Stages final : public asio::execution_context::service {
 public:
  using key_type = Stages;

  static Stages& of(const Executor& executor) {
    return asio::use_service<Stages>(static_cast<asio::execution_context&>(executor.context()));
  }

  explicit Stages(asio::execution_context& loop) : service{loop} {}

  /// Like `yield`, but all who wait here go on together, for the price of one turn of the loop.
  [[nodiscard]] auto end_stage() {
    return sleep_with([this](Sleeper sleeper) { add(std::move(sleeper)); });
  }

 private:
  void add(Sleeper sleeper);
  void shutdown() override;
  void run_next_stage();

  std::vector<Sleeper> waiting_;
  std::vector<Sleeper> running_;
};

}  // namespace translucent::cache
