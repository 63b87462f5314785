#pragma once

#include <cstdint>

namespace translucent {

/// A number that others cannot guess, and never 0.
std::uint32_t random_nonzero();

}  // namespace translucent
