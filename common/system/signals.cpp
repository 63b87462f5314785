#include "common/system/signals.h"

#include <sys/signalfd.h>

#include <csignal>

#include "common/error.h"

namespace translucent {

Signals::Signals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGHUP, SIGUSR1, SIGTERM, SIGINT}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  descriptor_ = Descriptor{checked(signalfd(-1, &signals, SFD_CLOEXEC), "watch signals")};
  for (const int ignored : {SIGPIPE, SIGXFSZ}) std::signal(ignored, SIG_IGN);
}

Signal Signals::wait() const {
  signalfd_siginfo received{};
  checked(TEMP_FAILURE_RETRY(::read(descriptor(), &received, sizeof received)), "read a signal");
  if (received.ssi_signo == SIGUSR1) return Signal::reopen_logs;
  return received.ssi_signo == SIGHUP ? Signal::reload : Signal::stop;
}

}  // namespace translucent
