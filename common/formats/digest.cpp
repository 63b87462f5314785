#include "common/formats/digest.h"

#include <array>

#include "common/text.h"

namespace translucent {
namespace {

constexpr std::array<std::string_view, 3> algorithm_names{"sha256", "sha512", "blake2b-256"};

}  // namespace

std::optional<Digest> Digest::of(Algorithm algorithm, std::string_view hex) {
  const bool is_valid = hex.size() == (algorithm == Algorithm::sha512 ? 128 : 64) &&
                        hex.find_first_not_of("0123456789abcdef") == std::string_view::npos;
  return is_valid ? std::optional{Digest{algorithm, std::string{hex}}} : std::nullopt;
}

std::optional<Digest> Digest::parse(std::string_view text) {
  const auto [name, hex] = cut(text, ':');
  const auto* const known = std::ranges::find(algorithm_names, name);
  if (known == algorithm_names.end()) return std::nullopt;
  return of(static_cast<Algorithm>(known - algorithm_names.begin()), hex);
}

std::string Digest::to_string() const {
  return std::string{algorithm_names.at(static_cast<std::size_t>(algorithm))}.append(":").append(hex);
}

}  // namespace translucent
