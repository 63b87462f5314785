#pragma once

#include "cache/store/bucket/connection.h"
#include "cache/sync/job_queue.h"

namespace translucent::cache::bucket {

/// The body of an object whose start has been read. A small one is in memory if there is room, and any other is read on
/// the threads of `readers`. Null if the object is cut short, or its start is damaged.
std::shared_ptr<const Body> body_of(Stored stored, Connection& connection, JobQueue& readers);

}  // namespace translucent::cache::bucket
