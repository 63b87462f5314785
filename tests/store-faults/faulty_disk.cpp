#include "tests/store-faults/faulty_disk.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <algorithm>
#include <array>
#include <bit>
#include <future>
#include <vector>

#include "common/descriptor.h"
#include "common/error.h"

namespace translucent::cache {
namespace {

/// Threads and allocators make these, some under locks that the supervisor may need. `close` is among them since it
/// frees its descriptor whatever it returns, and `ioctl` since a stall is ended with it.
constexpr std::array unwatched_calls{SYS_futex,          SYS_mmap,  SYS_munmap,      SYS_mprotect, SYS_madvise,
                                     SYS_rt_sigprocmask, SYS_brk,   SYS_sched_yield, SYS_exit,     SYS_close,
                                     SYS_clock_gettime,  SYS_clone, SYS_clone3,      SYS_ioctl};

/// Returns the descriptor on which the calls arrive, or -1.
int watch_this_thread() {
  std::vector<sock_filter> steps{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
  for (const unsigned call : unwatched_calls) {
    steps.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1));
    steps.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
  }
  steps.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF));
  const sock_fprog filter{static_cast<unsigned short>(steps.size()), steps.data()};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  return static_cast<int>(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, &filter));
}

}  // namespace

void FaultyDisk::run(const std::function<void()>& work) {
  // Each call goes to the supervisor and back, which costs far less on one core.
  cpu_set_t one_core{};
  CPU_SET(sched_getcpu(), &one_core);
  sched_setaffinity(0, sizeof one_core, &one_core);

  std::promise<int> listener;
  auto worker = std::async(std::launch::async, [&] {
    own_thread_ = gettid();
    const int number = watch_this_thread();
    listener.set_value(number);
    checked(number, "install a seccomp filter");
    work();
  });
  const Descriptor owner{listener_ = listener.get_future().get()};
  if (owner) supervise();
  worker.get();
}

void FaultyDisk::supervise() {
  // It hangs up when the last watched thread has ended.
  for (pollfd calls{listener_, POLLIN}; (calls.revents & POLLHUP) == 0; poll(&calls, 1, -1)) {
    seccomp_notif call{};
    if ((calls.revents & POLLIN) != 0 && ioctl(listener_, SECCOMP_IOCTL_NOTIF_RECV, &call) == 0) decide(call);
  }
}

void FaultyDisk::decide(const seccomp_notif& call) {
  const std::scoped_lock lock{mutex_};
  const bool is_elsewhere = fault_.offset != 0 && call.data.args[3] != fault_.offset;
  if (!is_armed_ || is_elsewhere || !is_on_directory(call)) return answer(call.id, 0);
  const int to_skip = to_skip_--;
  if (to_skip == 0) struck_call_ = call.data.nr;
  if (to_skip > 0 || (to_skip < 0 && !fault_.lasts)) return answer(call.id, 0);
  if (fault_.code != 0 || call.pid == own_thread_) return answer(call.id, fault_.code);
  stalled_ = call.id;
}

bool FaultyDisk::is_on_directory(const seccomp_notif& call) const {
  std::array<char, 256> text{};
  const auto begins_with_directory = [&] { return std::string_view{text.data(), text.size()}.starts_with(directory_); };
  std::array<char, 64> link{};
  fmt::format_to(link.data(), "/proc/self/fd/{}", static_cast<int>(call.data.args[0]));
  if (readlink(link.data(), text.data(), text.size()) > 0 && begins_with_directory()) return true;
  // Or it has a path, perhaps after a descriptor. The kernel reads that, since the argument may be anything.
  return std::ranges::any_of(std::array{call.data.args[0], call.data.args[1]}, [&](std::uintptr_t argument) {
    const iovec here{text.data(), directory_.size()};
    const iovec there{std::bit_cast<void*>(argument), directory_.size()};
    return syscall(SYS_process_vm_readv, getpid(), &here, 1, &there, 1, 0) > 0 && begins_with_directory();
  });
}

void FaultyDisk::answer(std::uint64_t id, int code) const {
  seccomp_notif_resp response{.id = id, .error = -code};
  if (code == 0) response.flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE;
  ioctl(listener_, SECCOMP_IOCTL_NOTIF_SEND, &response);
}

void FaultyDisk::arm(DiskFault fault, int skipped) {
  const std::scoped_lock lock{mutex_};
  fault_ = fault;
  to_skip_ = skipped;
  is_armed_ = true;
}

void FaultyDisk::mend() {
  const std::scoped_lock lock{mutex_};
  is_armed_ = false;
  if (const std::uint64_t id = stalled_.exchange(0)) answer(id, 0);
}

}  // namespace translucent::cache
