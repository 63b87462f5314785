#include "common/system/readiness.h"

#include <sys/eventfd.h>

#include <algorithm>

#include "common/error.h"

namespace translucent {

bool wait_for_any(std::span<pollfd> sources, Instant deadline) {
  for (;;) {
    // Short turns, since the kernel begins an interrupted wait anew after SIGSTOP, whatever time has passed.
    const std::chrono::nanoseconds left = std::clamp<Duration>(deadline - Clock::now(), 0s, 1s);
    const timespec limit{left / 1s, (left % 1s).count()};
    const int ready = ppoll(sources.data(), sources.size(), &limit, nullptr);
    if (ready > 0) return true;
    if (ready < 0 && errno != EINTR) fail("cannot wait: {}", errno_text());
    if (ready == 0 && Clock::now() >= deadline) return false;
  }
}

WakeEvent::WakeEvent() : event_{checked(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "make an event descriptor")} {}

void WakeEvent::notify() const {
  eventfd_write(event_.get(), 1);
}

void WakeEvent::reset() const {
  eventfd_t rings = 0;
  eventfd_read(event_.get(), &rings);
}

}  // namespace translucent
