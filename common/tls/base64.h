#pragma once

#include <openssl/evp.h>

#include <string>
#include <vector>

#include "common/bytes.h"

namespace translucent {

/// RFC 4648 section 4, with padding and no line breaks.
inline std::string base64_of(std::string_view bytes) {
  std::vector<std::uint8_t> encoded((bytes.size() + 2) / 3 * 4 + 1);
  encoded.resize(EVP_EncodeBlock(encoded.data(), as_bytes(bytes).data(), static_cast<int>(bytes.size())));
  return std::string{as_text(encoded)};
}

}  // namespace translucent
