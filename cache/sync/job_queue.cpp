#include "cache/sync/job_queue.h"

#include <pthread.h>

#include <algorithm>
#include <utility>

#include "cache/sync/allocator.h"

namespace translucent::cache {

constexpr Duration longest_silence = 500us;
constexpr Duration time_until_idle = 1s;

JobQueue::JobQueue(std::size_t thread_count) : runners_(thread_count) {
  if (thread_count > 0) threads_.emplace_back([this] { work(0); });
}

bool JobQueue::start_thread() {
  try {
    threads_.emplace_back([this, thread = threads_.size()] { work(thread); });
    return true;
  } catch (const std::system_error&) {
    return false;
  }
}

void JobQueue::post(Job job, bool is_urgent) {
  std::unique_lock lock{mutex_};
  if (!is_finished_) jobs_.insert(is_urgent ? jobs_.begin() : jobs_.end(), std::move(job));
  call_one(lock);
}

// One at a time, and the first that sleeps. While the disk answers at once, one thread then does all the work, with
// warm caches. When it has to wait, the next has already been called.
void JobQueue::call_one(std::unique_lock<std::mutex>& lock) {
  backlog_.store(jobs_.size(), std::memory_order_relaxed);
  const auto sleeper = std::ranges::find_if(runners_, &Runner::is_asleep);
  const bool is_needed = !jobs_.empty() && !is_one_called_ && sleeper != runners_.end() && !is_finishing_ &&
                         (sleeper - runners_.begin() < std::ssize(threads_) || start_thread());
  if (is_needed) {
    sleeper->is_asleep = false;
    is_one_called_ = true;
  }
  lock.unlock();
  if (is_needed) sleeper->called.notify_one();
}

void JobQueue::wait_for_call(Runner& runner, std::unique_lock<std::mutex>& lock) {
  const auto is_called = [&] { return !runner.is_asleep || is_finishing_; };
  // A thread that works only in bursts would keep what it has freed for ever. In the soak, 48 of them kept 15 MiB.
  if (!runner.called.wait_for(lock, time_until_idle, is_called)) {
    lock.unlock();
    flush_thread_cache();
    lock.lock();
  }
  runner.called.wait(lock, is_called);
  runner.is_asleep = is_one_called_ = false;
}

JobQueue::Job JobQueue::next_job(Runner& runner) {
  std::unique_lock lock{mutex_};
  // Another thread may have taken the job that these were held for.
  if (jobs_.empty() && !runner.reports.empty()) return [](std::size_t) {};
  while (jobs_.empty()) {
    if (is_finishing_) return {};
    runner.is_asleep = true;
    wait_for_call(runner, lock);
  }
  Job job = std::move(jobs_.front());
  jobs_.pop_front();
  call_one(lock);
  return job;
}

Instant JobQueue::busy_since() const {
  Instant oldest = Instant::max();
  for (const Runner& runner : runners_) oldest = std::min(oldest, runner.busy_since.load(std::memory_order_relaxed));
  return oldest;
}

void JobQueue::finish() {
  std::unique_lock lock{mutex_};
  is_finishing_ = true;
  lock.unlock();
  for (Runner& runner : runners_) runner.called.notify_one();
  threads_.clear();

  lock.lock();
  is_finished_ = true;
  const std::deque<Job> too_late = std::exchange(jobs_, {});
  lock.unlock();  // What they hold may post as it goes.
}

void JobQueue::work(std::size_t thread) {
  // A thread that took the core from whoever wakes it would get its jobs one at a time.
  const sched_param no_priority{};
  pthread_setschedparam(pthread_self(), SCHED_BATCH, &no_priority);
  Runner& runner = runners_[thread];
  std::unique_lock lock{mutex_};
  wait_for_call(runner, lock);
  lock.unlock();
  for (Instant last_report; const Job job = next_job(runner);) {
    runner.busy_since.store(Clock::now(), std::memory_order_relaxed);
    job(thread);
    runner.busy_since.store(Instant::max(), std::memory_order_relaxed);

    auto& reports = runner.reports;
    if (reports.empty() || (Clock::now() < last_report + longest_silence && backlog() > 0)) continue;
    for (const auto& report : std::exchange(reports, {})) report();
    last_report = Clock::now();
  }
}

}  // namespace translucent::cache
