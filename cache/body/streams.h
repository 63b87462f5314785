// Bodies that are put together from other streams.
#pragma once

#include <functional>
#include <optional>

#include "cache/body/body.h"
#include "cache/body/resume_joiner.h"

namespace translucent::cache {

/// The streams that `next` makes, until it gives null, one after another. Each is made while the one before it is being
/// read, so that it can get ready.
std::unique_ptr<BodyStream> chain(std::function<std::unique_ptr<BodyStream>()> next);

/// A stream that gives the bytes `held` of a body, as that body. Ranges must lie within those, and be read in order.
std::shared_ptr<const Body> read_in_order(std::unique_ptr<BodyStream> stream, http::ByteRange held);

/// `stream` without the bytes that `joiner` expects again. It breaks if it has fewer, or others.
std::unique_ptr<BodyStream> without_repeated_bytes(ResumeJoiner joiner, std::unique_ptr<BodyStream> stream);

}  // namespace translucent::cache
