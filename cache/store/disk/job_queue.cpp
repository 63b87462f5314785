#include "cache/store/disk/job_queue.h"

namespace translucent::cache {

JobQueue::JobQueue(std::size_t thread_count) {
  for (std::size_t thread = 0; thread < thread_count; ++thread) threads_.emplace_back([this, thread] { work(thread); });
}

void JobQueue::post(Job job) {
  std::unique_lock lock{mutex_};
  if (!is_finishing_) jobs_.push_back(std::move(job));
  lock.unlock();
  changed_.notify_one();
}

std::size_t JobQueue::backlog() const {
  const std::scoped_lock lock{mutex_};
  return jobs_.size();
}

void JobQueue::finish() {
  std::unique_lock lock{mutex_};
  is_finishing_ = true;
  lock.unlock();
  changed_.notify_all();
  threads_.clear();
}

void JobQueue::work(std::size_t thread) {
  for (;;) {
    std::unique_lock lock{mutex_};
    changed_.wait(lock, [this] { return is_finishing_ || !jobs_.empty(); });
    if (jobs_.empty()) return;
    const Job job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    job(thread);
  }
}

}  // namespace translucent::cache
