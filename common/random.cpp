#include "common/random.h"

#include <sys/random.h>

#include <array>

#include "common/error.h"

namespace translucent {

std::uint32_t random_nonzero() {
  // Up to 256 bytes come whole from one call. No program here goes on after a fork, which would repeat them.
  thread_local std::array<std::uint32_t, 64> stock;
  thread_local std::size_t left = 0;
  for (;;) {
    if (left == 0) left = checked(getrandom(stock.data(), sizeof stock, 0), "get random bytes") / sizeof stock[0];
    if (const std::uint32_t number = stock.at(--left); number != 0) return number;
  }
}

std::uint64_t random_id() {
  return std::uint64_t{random_nonzero()} << 32 | random_nonzero();
}

}  // namespace translucent
