// Where the cache does all that can block. A thread is asleep, called or at a job, and the next one is called only
// when work is left over. Each but the first is started when it is first called, so a quick disk needs few.
#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "common/clock.h"

namespace translucent::cache {

/// Threads that may wait for a disk or a bucket. With one thread, jobs run in the order in which they were posted.
class JobQueue {
 public:
  /// It is told the number of the thread that runs it.
  using Job = std::function<void(std::size_t thread)>;

  explicit JobQueue(std::size_t thread_count);
  ~JobQueue() { finish(); }

  /// After `finish`, the job is dropped. An urgent one goes ahead of all that wait.
  void post(Job job, bool is_urgent = false);
  std::size_t backlog() const { return backlog_; }
  /// When the oldest of the jobs under way began. With none, the latest time that there is.
  Instant busy_since() const;

  /// For a job to call: `report` runs on its thread when the queue is empty, or with the first job to end a moment
  /// later. Whoever it wakes then gets several results for one change of threads.
  void report_soon(std::size_t thread, std::function<void()> report) {
    runners_.at(thread).reports.push_back(std::move(report));
  }
  /// Runs what is queued and what those jobs post, and ends the threads.
  void finish();

 private:
  struct Runner {
    std::condition_variable called;
    bool is_asleep = true;
    std::atomic<Instant> busy_since{Instant::max()};
    std::vector<std::function<void()>> reports;
  };

  /// Under the lock. False if the system allows no more.
  bool start_thread();
  void work(std::size_t thread);
  void wait_for_call(Runner& runner, std::unique_lock<std::mutex>& lock);
  /// Empty once the queue has finished.
  Job next_job(Runner& runner);
  /// Lets go of `lock`.
  void call_one(std::unique_lock<std::mutex>& lock);

  mutable std::mutex mutex_;
  std::deque<Job> jobs_;
  std::atomic<std::size_t> backlog_ = 0;  ///< Their number, to read with no lock.
  bool is_finishing_ = false;
  bool is_finished_ = false;
  bool is_one_called_ = false;  ///< It has yet to look at the queue.
  std::vector<Runner> runners_;
  std::vector<std::jthread> threads_;
};

}  // namespace translucent::cache
