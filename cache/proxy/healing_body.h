// Bodies that go on from upstream when their source is lost midway: a file that the disk damaged, or a shared fetch
// that left its slowest reader behind. The client gets the bytes of one response and no other, or else an abort.
#pragma once

#include "cache/proxy/transfer.h"
#include "cache/store/object.h"

namespace translucent::cache {

struct Worker;

/// The body of `object`. It heals only under a strong validator, which spares every hit the hashing.
std::shared_ptr<const Body> healing(Worker& worker, std::shared_ptr<const Request> request, const Object& object);

/// `stream`, which gives the body of `arrival`. Without a strong validator the body is fetched from its start again,
/// and goes on only if it begins with the bytes that were given.
std::unique_ptr<BodyStream> healing(Worker& worker, std::shared_ptr<const Request> request, const Arrival& arrival,
                                    std::unique_ptr<BodyStream> stream);

}  // namespace translucent::cache
