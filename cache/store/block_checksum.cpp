#include "cache/store/block_checksum.h"

#include <xxhash.h>
#ifdef __x86_64__
#include <xxh_x86dispatch.h>  // It redirects the calls to the widest vectors that this processor has.
#endif

#include <memory>

#include "common/bytes.h"

namespace translucent::cache {

BlockChecksum block_checksum(std::span<const std::string_view> block, std::uint64_t body_id, std::uint64_t number) {
  const std::uint64_t seed = body_id + number;
  BlockChecksum checksum{};
  if (block.size() == 1) {
    ByteWriter{checksum}.number(XXH3_64bits_withSeed(block.front().data(), block.front().size(), seed));
    return checksum;
  }
  const std::unique_ptr<XXH3_state_t, decltype(&XXH3_freeState)> state{XXH3_createState(), XXH3_freeState};
  XXH3_64bits_reset_withSeed(state.get(), seed);
  for (const std::string_view piece : block) XXH3_64bits_update(state.get(), piece.data(), piece.size());
  ByteWriter{checksum}.number(XXH3_64bits_digest(state.get()));
  return checksum;
}

}  // namespace translucent::cache
