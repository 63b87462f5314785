// Between tasks and streams: a stream that a task has yet to come up with, and tasks that read a stream to its end.
#pragma once

#include "cache/body/body.h"
#include "cache/net/task.h"

namespace translucent::cache {

/// The stream that `task` comes up with, which is broken if that is null. The task starts now. Read it on its worker.
std::unique_ptr<BodyStream> deferred(const Executor& executor, Task<std::unique_ptr<BodyStream>> task);

/// Nothing if it breaks, or is longer than `most`.
Task<std::optional<std::string>> read_all(Executor executor, std::shared_ptr<BodyStream> stream, std::size_t most);

/// Gives `take` the bytes as they come, until the stream stops or `take` says false. Returns what follows those.
Task<Flow> read_while(Executor executor, BodyStream& stream, std::function<bool(std::string_view)> take);

/// As `read_all`, and `stream` then gives all its bytes again, however many they are.
Task<std::optional<std::string>> peek_all(Executor executor, std::unique_ptr<BodyStream>& stream, std::size_t most);

/// Reads it and drops what it gives. False if it breaks, or has not ended by the deadline.
Task<bool> skip_all(Executor executor, std::unique_ptr<BodyStream> stream, Instant deadline);

}  // namespace translucent::cache
