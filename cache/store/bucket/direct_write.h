#pragma once

#include "cache/store/bucket/outbox.h"

namespace translucent::cache::bucket {

/// For a response that no other tier keeps, so that there is no copy to upload afterwards. A small body is gathered
/// until its commit. A large one needs a `length`, and is uploaded as it arrives. Its fetch then goes at the bucket's
/// pace, and the write fails if that is slow. Its `body` is null. A large one counts in `large_writes`.
std::unique_ptr<StoreWrite> direct_write(Replacement response, std::optional<std::uint64_t> length, Waker waker,
                                         Connection& connection, Outbox& outbox,
                                         std::atomic<std::size_t>& large_writes);

}  // namespace translucent::cache::bucket
