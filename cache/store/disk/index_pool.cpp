#include "cache/store/disk/index_pool.h"

namespace translucent::cache {

void IndexPool::use(const std::function<bool()>& may_open, const std::function<void(Index&)>& query) {
  Connections held;
  std::unique_lock lock{mutex_};
  returned_.wait(lock, [this] { return !idle_.empty() && !is_closing_; });
  held.splice(held.begin(), idle_, idle_.begin());
  lock.unlock();

  const auto give_back = [this](Connections* connection) {
    const std::scoped_lock returning{mutex_};
    idle_.splice(idle_.begin(), *connection);
    is_closing_ ? returned_.notify_all() : returned_.notify_one();
  };
  const std::unique_ptr<Connections, decltype(give_back)> lease{&held, give_back};
  if (!may_open()) return;
  std::optional<Index>& index = held.front();
  constexpr std::uint64_t any_log_size = 65'536;  // It matters only to a connection that writes.
  query(index ? *index : index.emplace(file_, any_log_size));
}

void IndexPool::close_all(const std::function<void()>& while_closed) {
  std::unique_lock lock{mutex_};
  is_closing_ = true;
  returned_.wait(lock, [this] { return idle_.size() == size_; });
  for (std::optional<Index>& index : idle_) index.reset();
  while_closed();
  is_closing_ = false;
  returned_.notify_all();
}

}  // namespace translucent::cache
