#include "cache/net/stages.h"

#include <boost/asio/post.hpp>

namespace translucent::cache {

void Stages::add(std::unique_ptr<Sleeper> sleeper) {
  if (waiting_.empty()) asio::post(static_cast<asio::io_context&>(context()), [this] { run_next_stage(); });
  waiting_.push_back(std::move(sleeper));
}

void Stages::run_next_stage() {
  running_.swap(waiting_);
  for (const auto& sleeper : running_) sleeper->resume();
  running_.clear();
}

void Stages::shutdown() {
  waiting_.clear();
}

}  // namespace translucent::cache
