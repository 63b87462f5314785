#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/bytes.h"
#include "icp/message.h"

namespace translucent::icp {

/// Writes `message` at the start of `buffer` and returns the part that it fills. Returns nothing if the message does
/// not fit the buffer or `max_message_size`, or if its URL holds a NUL.
std::optional<MutableBytes> encode(const Message& message, MutableBytes buffer);

/// The same into a new datagram.
std::optional<std::vector<std::uint8_t>> encode(const Message& message);

/// For `Extensions::members`.
std::string encode_members(std::span<const Member> members);

}  // namespace translucent::icp
