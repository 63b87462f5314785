// Makes system calls on one directory fail or hang, with no help from the code that makes them.
//
// A seccomp filter hands the calls of one thread, and of all threads that it starts, to a supervisor. That knows the
// directory's calls by their arguments, so it needs no list of them, and it sees those of libraries too.
#pragma once

#include <atomic>
#include <filesystem>
#include <functional>
#include <mutex>
#include <string>

struct seccomp_notif;

namespace translucent::cache {

struct DiskFault {
  /// 0 for a stall.
  int code = 0;
  /// Whether all later calls fail too.
  bool lasts = false;
  /// If not 0, only reads at this place in a file fail, as at a bad sector.
  std::uint64_t offset = 0;
};

class FaultyDisk {
 public:
  explicit FaultyDisk(const std::filesystem::path& directory) : directory_{directory} {}

  /// Runs `work` on a thread whose calls can fail. All threads that it starts must end with it.
  void run(const std::function<void()>& work);

  // For `work` to call.
  /// Lets `skipped` calls on the directory pass, and then brings the fault. The calling thread itself never stalls.
  void arm(DiskFault fault, int skipped);
  void mend();
  bool is_stalled() const { return stalled_ != 0; }

  /// The number of the system call that the fault began with, or -1.
  int struck_call() const { return struck_call_; }

 private:
  void supervise();
  void decide(const seccomp_notif& call);
  bool is_on_directory(const seccomp_notif& call) const;
  void answer(std::uint64_t id, int code) const;

  const std::string directory_;
  std::atomic<int> listener_ = -1;
  std::atomic<unsigned> own_thread_ = 0;
  std::mutex mutex_;
  DiskFault fault_;
  bool is_armed_ = false;
  int to_skip_ = 0;
  std::atomic<int> struck_call_ = -1;
  std::atomic<std::uint64_t> stalled_ = 0;
};

}  // namespace translucent::cache
