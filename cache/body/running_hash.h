#pragma once

#include <xxhash.h>

#include <memory>
#include <string_view>

namespace translucent::cache {

/// A running 128-bit hash, to tell whether two streams gave the same bytes, however they were cut.
class RunningHash {
 public:
  RunningHash() { XXH3_128bits_reset(state_.get()); }

  void add(std::string_view bytes) { XXH3_128bits_update(state_.get(), bytes.data(), bytes.size()); }

  bool operator==(const RunningHash& other) const {
    return XXH128_isEqual(XXH3_128bits_digest(state_.get()), XXH3_128bits_digest(other.state_.get())) != 0;
  }

 private:
  std::unique_ptr<XXH3_state_t, decltype(&XXH3_freeState)> state_{XXH3_createState(), XXH3_freeState};
};

}  // namespace translucent::cache
