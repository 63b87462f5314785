// Bodies that go on from upstream when their source is lost midway: a file that the disk damaged, or a shared fetch
// that left its slowest reader behind. The client gets the bytes of one response and no other, or else an abort.
//
// An object with a digest is fetched whole again, since no check could cover its rest alone. A client that has had its
// start from a fetch gets its last byte only when that fetch has passed its check too.
#pragma once

#include "cache/fetch/subrequests.h"
#include "cache/fetch/transfer.h"
#include "common/daemon/metrics.h"

namespace translucent::cache {

/// One for each worker. Read the bodies that it makes on that worker.
struct BodyResumer {
  /// The body of `object`. It resumes only under a strong validator, which spares every hit the hashing.
  std::shared_ptr<const Body> resumable(std::shared_ptr<const Request> request, const Object& object) const;

  /// `stream`, which reads the body of `transfer`. Without a strong validator the body is fetched from its start again,
  /// and goes on only if it begins with the bytes that were given.
  std::unique_ptr<BodyStream> resumable(std::shared_ptr<const Request> request, std::shared_ptr<Transfer> transfer,
                                        std::unique_ptr<BodyStream> stream) const;

  Executor executor;
  Subrequests& subrequests;
  Counter& resumed_bodies;
};

}  // namespace translucent::cache
