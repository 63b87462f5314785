#pragma once

#include <span>
#include <string>
#include <vector>

#include "common/bytes.h"
#include "common/config/config_text.h"

namespace translucent {

/// The shared keys of a `--key-file`, one a line. The first signs and any verifies, so that a key can be replaced
/// without a gap. A signed message ends with the HMAC-SHA256 of all its other bytes.
class Keyring {
 public:
  static constexpr std::size_t signature_size = 32;

  static Result<Keyring> parse(std::span<const ConfigLine> lines, std::string_view file_name);
  static Result<Keyring> load(std::string_view file);

  const std::vector<std::string>& keys() const { return keys_; }

  /// Overwrites the last `signature_size` bytes.
  void sign(MutableBytes message) const;
  bool verifies(Bytes message) const;

  /// For RIP, whose signature also covers a filler in its own place (RFC 4822 section 2.5).
  void sign_with_filler(MutableBytes message) const;
  bool verifies_with_filler(Bytes message) const;

 private:
  std::vector<std::string> keys_;
};

}  // namespace translucent
