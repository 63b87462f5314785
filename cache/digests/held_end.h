#pragma once

#include "cache/body/pipe.h"

namespace translucent::cache {

/// `stream`, which ends only once `pipe` has ended whole, and until then holds back the last of its `length` bytes. It
/// is for a reader that has had the start of an unchecked body from the pipe, and the rest from elsewhere.
std::unique_ptr<BodyStream> ending_with(std::shared_ptr<BodyPipe> pipe, std::unique_ptr<BodyStream> stream,
                                        std::optional<std::uint64_t> length);

}  // namespace translucent::cache
