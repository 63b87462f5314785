// The keys of --peer-key-file, by which caches know each other. One is for use, and a second is valid beside it while
// the key is being replaced. docs/reference/protocol.md says what is derived from each.
#pragma once

#include <array>
#include <optional>
#include <span>

#include "common/config/config_text.h"

namespace translucent {

class PeerKeys {
 public:
  using Secret = std::array<std::uint8_t, 32>;

  struct Key {
    /// The name and the value of its pre-shared key in TLS.
    std::string identity;
    Secret for_tls{};
    Secret for_urls{};
  };

  static Result<PeerKeys> parse(std::span<const ConfigLine> lines, std::string_view file_name);
  static Result<PeerKeys> load(std::string_view file);
  /// From the lines of another file, for sealing alone.
  static PeerKeys derived_from(std::span<const std::string> lines);

  const std::vector<Key>& all() const { return keys_; }
  /// Whether `text` is one of the lines that they were made from.
  bool has(std::string_view text) const;

  /// An https URL as it may travel in a datagram: its origin, and the whole of it encrypted in place of its path.
  std::string seal(std::string_view url) const;
  /// Nothing unless it was sealed with one of these keys.
  std::optional<std::string> open(std::string_view sealed) const;

 private:
  std::vector<Key> keys_;
};

/// Whether `url` has the form that `PeerKeys::seal` gives.
bool is_sealed(std::string_view url);

}  // namespace translucent
