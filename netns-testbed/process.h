#pragma once

#include <sys/types.h>

#include <optional>

#include "common/clock.h"

namespace translucent::testbed {

/// Owns a child process: it is killed and reaped when its owner goes.
class Process {
 public:
  explicit Process(pid_t id) : id_{id} {}
  Process(Process&& other) noexcept;
  Process& operator=(Process&&) = delete;
  ~Process();

  pid_t id() const { return id_; }
  /// Lets it run on after its owner. It still ends with its testbed.
  void release() { exit_code_ = 0; }
  /// After SIGSTOP, it returns only once every thread has stopped.
  void signal(int number) const;

  /// Nothing while it runs. As in a shell, death by a signal is 128 plus its number.
  std::optional<int> exit_code();
  /// Throws if it outlasts `limit`.
  int wait(Duration limit);
  int wait();

  /// The most memory that it has had resident, in bytes.
  std::uint64_t peak_memory() const;
  /// That all its threads have used.
  Duration processor_time() const;

 private:
  void reap(int flags);

  pid_t id_;
  std::optional<int> exit_code_;
};

}  // namespace translucent::testbed
