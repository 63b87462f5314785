#pragma once

#include "cache/net/task.h"
#include "cache/store/body.h"

namespace translucent::cache {

/// The stream that `task` comes up with, which is broken if that is null. The task starts now. Read it on its worker.
std::unique_ptr<BodyStream> deferred(const Executor& executor, Task<std::unique_ptr<BodyStream>> task);

}  // namespace translucent::cache
