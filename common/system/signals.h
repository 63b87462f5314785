#pragma once

#include "common/descriptor.h"

namespace translucent {

enum class Signal { reload, reopen_logs, stop };

/// SIGHUP, SIGUSR1, SIGTERM and SIGINT as events to wait for. SIGPIPE and SIGXFSZ become errors of the write. Make it
/// before any thread, since threads inherit the signal mask.
class Signals {
 public:
  Signals();

  /// Readable when `wait` would not block.
  int descriptor() const { return descriptor_.get(); }

  Signal wait() const;

 private:
  Descriptor descriptor_;
};

}  // namespace translucent
