#include "common/random.h"

#include <sys/random.h>

#include "common/error.h"

namespace translucent {

std::uint32_t random_nonzero() {
  std::uint32_t number = 0;
  while (number == 0) checked(getrandom(&number, sizeof number, 0), "get random bytes");
  return number;
}

std::uint64_t random_id() {
  return std::uint64_t{random_nonzero()} << 32 | random_nonzero();
}

}  // namespace translucent
