#pragma once

#include "cache/proxy/request.h"
#include "cache/store/object.h"

namespace translucent::cache {

struct Worker;

/// The body of `object`, but where the disk turns out to have damaged it, a stream gets the rest from upstream. Without
/// a strong validator it cannot, and breaks.
std::shared_ptr<const Body> healing(Worker& worker, std::shared_ptr<const Request> request, const Object& object);

}  // namespace translucent::cache
