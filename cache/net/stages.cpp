#include "cache/net/stages.h"

#include <boost/asio/post.hpp>

namespace translucent::cache {

void Stages::add(Sleeper sleeper) {
  if (waiting_.empty()) asio::post(sleeper.get_executor(), [this] { run_next_stage(); });
  waiting_.push_back(std::move(sleeper));
}

void Stages::run_next_stage() {
  running_.swap(waiting_);
  for (Sleeper& sleeper : running_) sleeper();
  running_.clear();
}

void Stages::shutdown() {
  waiting_.clear();
}

}  // namespace translucent::cache
