// Bodies that are put together from other streams.
#pragma once

#include <functional>
#include <optional>

#include "cache/store/body.h"
#include "cache/store/seam.h"

namespace translucent::cache {

/// The streams that `next` makes, until it gives null, one after another. Each is made while the one before it is being
/// read, so that it can get ready.
std::unique_ptr<BodyStream> chain(std::function<std::unique_ptr<BodyStream>()> next);

/// A stream that gives the bytes `held` of a body, as that body. Ranges must lie within those, and be read in order.
std::shared_ptr<const Body> read_in_order(std::unique_ptr<BodyStream> stream, http::ByteRange held);

/// `stream` without the bytes that `seam` expects again. It breaks if it has fewer, or others.
std::unique_ptr<BodyStream> beyond(Seam seam, std::unique_ptr<BodyStream> stream);

}  // namespace translucent::cache
