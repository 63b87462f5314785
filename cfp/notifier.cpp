#include "cfp/notifier.h"

#include <spawn.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>

#include "common/error.h"
#include "common/log.h"
#include "common/readiness.h"

namespace translucent::cfp {
namespace {

constexpr std::size_t max_waiting = 16;
constexpr Duration time_limit = 10s;

/// In a process group of its own, and with none of the daemon's signal settings or descriptors.
Result<pid_t> spawn(Notifier::Command& command) {
  std::vector<char*> arguments(command.size() + 1);
  std::ranges::transform(command, arguments.begin(), [](std::string& word) { return word.data(); });
  sigset_t none;
  sigset_t all;
  sigemptyset(&none);
  sigfillset(&all);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setsigdefault(&attributes, &all);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);
  // Asio's sockets survive an exec. Whatever the command left running would keep the admin port from the next daemon.
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
  pid_t child = 0;
  const int code = posix_spawnp(&child, arguments[0], &actions, &attributes, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  if (code != 0) return Error{errno_text(code)};
  return child;
}

Result<> run_to_end(Notifier::Command& command) {
  const auto child = spawn(command);
  if (!child) return child.error();
  const Descriptor handle{static_cast<int>(syscall(SYS_pidfd_open, *child, 0))};
  pollfd end{handle.get(), POLLIN};
  const bool is_in_time = !handle || wait_for_any({&end, 1}, Clock::now() + time_limit);
  if (!is_in_time) kill(-*child, SIGKILL);

  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(*child, &status, 0));
  if (!is_in_time) return error("it was killed after {} s", time_limit / 1s);
  if (WIFSIGNALED(status)) return error("signal {}", WTERMSIG(status));
  if (WEXITSTATUS(status) != 0) return error("exit code {}", WEXITSTATUS(status));
  return {};
}

}  // namespace

Notifier::Notifier(Counter& failures) : failures_{failures}, thread_{[this] { run(); }} {}

Notifier::~Notifier() {
  const std::scoped_lock lock{mutex_};
  is_stopping_ = true;
  has_work_.notify_one();
}

void Notifier::post(Command command) {
  const std::scoped_lock lock{mutex_};
  if (waiting_.size() == max_waiting) {
    waiting_.pop_front();
    failures_.Increment();
    log::warning("the notify command does not keep up, so one change is left out");
  }
  waiting_.push_back(std::move(command));
  has_work_.notify_one();
}

void Notifier::run() {
  for (std::unique_lock lock{mutex_};; lock.lock()) {
    has_work_.wait(lock, [this] { return is_stopping_ || !waiting_.empty(); });
    if (waiting_.empty()) return;
    Command command = std::move(waiting_.front());
    waiting_.pop_front();
    lock.unlock();

    if (const auto ran = run_to_end(command); !ran) {
      failures_.Increment();
      log::warning("the notify command {} failed: {}", command.front(), ran.error().message);
    }
  }
}

}  // namespace translucent::cfp
