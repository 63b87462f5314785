#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace translucent {

/// A hash that is strong enough to stand for some bytes, whoever has sent them.
struct Digest {
  enum class Algorithm { sha256, sha512, blake2b_256 };

  Algorithm algorithm = Algorithm::sha256;
  std::string hex;  ///< In lower case.

  static std::optional<Digest> of(Algorithm algorithm, std::string_view hex);
  /// "sha256:HEX", "sha512:HEX" or "blake2b-256:HEX".
  static std::optional<Digest> parse(std::string_view text);
  std::string to_string() const;

  bool operator==(const Digest&) const = default;
};

}  // namespace translucent
