#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace translucent::cache {

/// Threads that may wait for a disk. With one thread, jobs run in the order in which they were posted.
class JobQueue {
 public:
  /// It is told the number of the thread that runs it.
  using Job = std::function<void(std::size_t thread)>;

  explicit JobQueue(std::size_t thread_count);
  ~JobQueue() { finish(); }

  /// After `finish`, the job is dropped.
  void post(Job job);
  std::size_t backlog() const;

  /// Runs what is queued, and ends the threads.
  void finish();

 private:
  void work(std::size_t thread);

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Job> jobs_;
  bool is_finishing_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace translucent::cache
