#pragma once

#include <cstdint>

namespace translucent {

/// A number that others cannot guess, and never 0.
std::uint32_t random_nonzero();

/// The same in 64 bits, for ids that must never repeat.
std::uint64_t random_id();

}  // namespace translucent
