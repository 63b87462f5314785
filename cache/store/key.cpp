#include "cache/store/key.h"

#include <xxhash.h>

namespace translucent::cache {

std::uint64_t hash_of(std::string_view text) {
  return XXH3_64bits(text.data(), text.size());
}

KeyHashes hashes_of(std::string_view key) {
  const std::uint64_t key_hash = hash_of(key);
  return {is_secondary_key(key) ? hash_of(url_in(key)) : key_hash, key_hash};
}

}  // namespace translucent::cache
