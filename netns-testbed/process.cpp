#include "netns-testbed/process.h"

#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"
#include "netns-testbed/wait.h"

namespace translucent::testbed {
namespace {

/// All its threads have stopped, or it has ended. It is left to be reaped.
bool is_at_rest(pid_t child) {
  siginfo_t change{};
  return waitid(P_PID, child, &change, WSTOPPED | WEXITED | WNOHANG | WNOWAIT) != 0 || change.si_pid != 0;
}

}  // namespace

Process::Process(Process&& other) noexcept : id_{other.id_}, exit_code_{std::exchange(other.exit_code_, 0)} {}

Process::~Process() {
  signal(SIGKILL);
  reap(0);
}

void Process::signal(int number) const {
  // Until it is reaped, its id cannot pass to another process.
  if (exit_code_) return;
  kill(id_, number);
  // The kernel tells one thread, and the others work on until that one has had a turn on a core.
  if (number == SIGSTOP && !eventually([this] { return is_at_rest(id_); })) fail("process {} did not stop", id_);
}

void Process::reap(int flags) {
  int status = 0;
  if (exit_code_ || TEMP_FAILURE_RETRY(waitpid(id_, &status, flags)) == 0) return;
  exit_code_ = WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

std::optional<int> Process::exit_code() {
  reap(WNOHANG);
  return exit_code_;
}

int Process::wait(Duration limit) {
  if (!eventually([this] { return exit_code().has_value(); }, limit)) fail("process {} did not end in time", id_);
  return *exit_code_;
}

int Process::wait() {
  reap(0);
  return *exit_code_;
}

std::uint64_t Process::peak_memory() const {
  for (const ConfigLine& line : valid(read_config(fmt::format("/proc/{}/status", id_)))) {
    if (line.text.starts_with("VmHWM:")) return valid(parse_size(trim(cut(line.text, ':').second)));
  }
  fail("process {} has ended", id_);
}

Duration Process::processor_time() const {
  clockid_t clock = 0;
  timespec used{};
  if (clock_getcpuclockid(id_, &clock) != 0 || clock_gettime(clock, &used) != 0) fail("process {} has ended", id_);
  return 1s * used.tv_sec + 1ns * used.tv_nsec;
}

}  // namespace translucent::testbed
