#include "cache/store/disk/job_queue.h"

#include <pthread.h>

#include <utility>

#include "common/clock.h"

namespace translucent::cache {

constexpr Duration longest_silence = 500us;

JobQueue::JobQueue(std::size_t thread_count) : reports_(thread_count) {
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
  // A thread that took the core from whoever wakes it would get its jobs one at a time.
  const sched_param no_priority{};
  pthread_setschedparam(pthread_self(), SCHED_BATCH, &no_priority);
  for (Instant last_report;;) {
    std::unique_lock lock{mutex_};
    // Another thread may have taken the job that these were held for.
    if (jobs_.empty() && !reports_[thread].empty()) jobs_.emplace_back([](std::size_t) {});
    changed_.wait(lock, [this] { return is_finishing_ || !jobs_.empty(); });
    if (jobs_.empty()) return;
    const Job job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    job(thread);

    auto& reports = reports_[thread];
    if (reports.empty() || (Clock::now() < last_report + longest_silence && backlog() > 0)) continue;
    for (const auto& report : std::exchange(reports, {})) report();
    last_report = Clock::now();
  }
}

}  // namespace translucent::cache
