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

/// `stream`, without the last of its `length` bytes or its end until `ending` gives `Flow::end`. That is asked only
/// when `see` has had all the bytes.
std::unique_ptr<BodyStream> with_end_held(std::unique_ptr<BodyStream> stream, std::optional<std::uint64_t> length,
                                          std::function<Flow(const Waker&)> ending,
                                          std::function<void(std::string_view)> see = nullptr);

}  // namespace translucent::cache
