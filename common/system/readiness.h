// Waiting on descriptors, for threads that have no event loop.
#pragma once

#include <poll.h>

#include <span>

#include "common/clock.h"
#include "common/descriptor.h"

namespace translucent {

/// False if the deadline came first. A negative descriptor is left out.
bool wait_for_any(std::span<pollfd> sources, Instant deadline);

/// Lets any thread end another's `wait_for_any`.
class WakeEvent {
 public:
  WakeEvent();

  void notify() const;
  /// Readable from `notify` until `reset`.
  int descriptor() const { return event_.get(); }
  void reset() const;

 private:
  Descriptor event_;
};

}  // namespace translucent
