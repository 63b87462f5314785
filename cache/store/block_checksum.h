#pragma once

#include <array>
#include <span>
#include <string_view>

#include "cache/store/body_layout.h"

namespace translucent::cache {

using BlockChecksum = std::array<std::uint8_t, BodyLayout::checksum_size>;

/// Of one block of a body, however it is cut. A block of another body, or from another place, fails it too.
BlockChecksum block_checksum(std::span<const std::string_view> block, std::uint64_t body_id, std::uint64_t number);

}  // namespace translucent::cache
