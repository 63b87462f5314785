// The access log's file. Workers queue lines, and share the descriptor with the thread that writes, so that a reopening
// never closes it under a write.
#pragma once

#include <mutex>
#include <thread>

#include "cache/sync/mpsc_queue.h"
#include "common/daemon/log.h"
#include "common/daemon/metrics.h"
#include "common/descriptor.h"
#include "common/result.h"
#include "common/system/readiness.h"

namespace translucent::cache {

/// Lines go to a buffer, and a thread of its own writes them. When the disk is full or slow they are lost and counted,
/// and no request waits, even for a lock. It is not spdlog's file sink, which cannot tell how many lines a failed write
/// has cost.
class AccessLog {
 public:
  explicit AccessLog(Metrics& metrics);
  /// Writes what is buffered.
  ~AccessLog();

  /// Opens `file` afresh, as after it was rotated. An empty name turns the log off. On failure nothing changes.
  Result<> open(const std::string& file);

  bool is_on() const { return is_on_; }
  void add(std::string line);

 private:
  void write_until_stopped();
  void write_waiting_lines();
  void write(const Descriptor& file, std::string_view lines);

  Counter& lost_lines_;
  log::Throttle failure_log_;
  std::atomic<bool> is_on_ = false;
  bool is_in_a_line_ = false;  ///< The last write stopped short.

  std::mutex file_mutex_;
  std::shared_ptr<Descriptor> file_ = std::make_shared<Descriptor>();
  MpscQueue<std::string> lines_;
  std::atomic<std::size_t> waiting_bytes_ = 0;
  WakeEvent first_line_;
  WakeEvent stop_;
  std::jthread thread_;
};

}  // namespace translucent::cache
