#include "cfp/notifier.h"

#include <sys/syscall.h>
#include <sys/wait.h>

#include <csignal>

#include "common/daemon/log.h"
#include "common/error.h"
#include "common/system/child.h"
#include "common/system/readiness.h"

namespace translucent::cfp {
namespace {

constexpr std::size_t max_waiting = 16;
constexpr Duration time_limit = 10s;

Result<> run_to_end(const Notifier::Command& command) {
  const auto child = start_child(command);
  if (!child) return Error{child.error().message()};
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
    failures_.add();
    log::warning("the notify command does not keep up, so one change is left out");
  }
  waiting_.push_back(std::move(command));
  has_work_.notify_one();
}

void Notifier::run() {
  for (std::unique_lock lock{mutex_};; lock.lock()) {
    has_work_.wait(lock, [this] { return is_stopping_ || !waiting_.empty(); });
    if (waiting_.empty()) return;
    const Command command = std::move(waiting_.front());
    waiting_.pop_front();
    lock.unlock();

    if (const auto ran = run_to_end(command); !ran) {
      failures_.add();
      log::warning("the notify command {} failed: {}", command.front(), ran.error().message);
    }
  }
}

}  // namespace translucent::cfp
