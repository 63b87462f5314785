#include "tests/soak/objects.h"

#include <fmt/core.h>

#include <array>
#include <cstring>

#include "common/text.h"
#include "common/units.h"
#include "tests/soak/dice.h"

namespace translucent::soak {
namespace {

constexpr Duration time_between_versions = 4s;

/// In the order of `Family`. Together they are several times what any cache can hold.
constexpr std::array<Traits, 14> families{{
    {"hot", 200, 100, 4 * kibibyte},
    {"cold", 10'000, 0, 12 * kibibyte},
    {"large", 24, 300 * kibibyte, 4 * mebibyte},
    {"chunked", 500, 1, 100 * kibibyte, 1h, Framing::chunks},
    {"short-lived", 24, 100, 8 * kibibyte, 2s},
    {"changing", 24, 100, 16 * kibibyte, 2s, Framing::either, Versioning::clock},
    {"changing-large", 4, mebibyte, 3 * mebibyte, 2s, Framing::length, Versioning::clock, 200ms},
    {"slow", 200, 50 * kibibyte, 700 * kibibyte, 1h, Framing::either, Versioning::none, 1500ms},
    {"slow-unvalidated", 200, 50 * kibibyte, 700 * kibibyte, 1h, Framing::either, Versioning::none, 1500ms, false},
    {"uncacheable", 50, 0, 16 * kibibyte, std::nullopt, Framing::either, Versioning::request},
    {"slow-uncacheable", 50, 50 * kibibyte, mebibyte, std::nullopt, Framing::either, Versioning::request, 1500ms},
    {"edited", 256, 1, 100 * kibibyte, 1h, Framing::length, Versioning::post},
    {"personal", 2, 100, 16 * kibibyte, 0s, Framing::either, Versioning::key},
    {"with-cookie", 8, 100, 16 * kibibyte, 2s, Framing::either, Versioning::none, {}, true, true},
}};

std::uint64_t identity_of(const Object& object) {
  return scrambled((static_cast<std::uint64_t>(object.family) + 1) << 32 | object.index);
}

}  // namespace

const Traits& traits_of(Family family) {
  return families.at(static_cast<std::size_t>(family));
}

std::optional<Object> Object::at(std::string_view path) {
  const auto parts = split(path, "/");
  if (parts.size() != 2) return std::nullopt;
  const auto* traits = std::ranges::find(families, parts[0], &Traits::name);
  const auto index = parse_number<unsigned>(parts[1]);
  if (traits == families.end() || !index || *index >= traits->count) return std::nullopt;
  return Object{static_cast<Family>(traits - families.begin()), *index};
}

std::string Object::host() const {
  return fmt::format("origin{}", index % origin_count + 1);
}

std::string Object::path() const {
  return fmt::format("/{}/{}", traits().name, index);
}

bool Object::is_chunked() const {
  return traits().framing == Framing::either ? index / origin_count % 2 == 1 : traits().framing == Framing::chunks;
}

std::uint64_t Object::version_at(Instant time) const {
  if (traits().versioning != Versioning::clock) return 0;
  return (time.time_since_epoch() + 330ms * index) / time_between_versions;
}

std::uint64_t Object::size(std::uint64_t version) const {
  // Most versions are as long as the one before, so that nothing but the tag tells a cache that they differ.
  return traits().least_size + identity_of(*this) % (traits().most_size - traits().least_size + 1) + version / 3 % 5;
}

std::string Object::bytes(std::uint64_t version, std::uint64_t offset, std::uint64_t count) const {
  constexpr std::uint64_t word_size = sizeof(std::uint64_t);
  const std::uint64_t first = scrambled(identity_of(*this) + version) + offset / word_size;
  const std::uint64_t words = count / word_size + 2;
  std::string text(words * word_size, '\0');
  char* const out = text.data();
  for (std::uint64_t i = 0; i < words; ++i) {
    const std::uint64_t word = scrambled(first + i);
    std::memcpy(out + i * word_size, &word, word_size);
  }
  text.erase(0, offset % word_size).resize(count);
  return text;
}

std::string tag_of(std::uint64_t version) {
  return fmt::format("\"{}\"", version);
}

std::optional<std::uint64_t> version_in(std::string_view tag) {
  if (tag.size() < 3 || !tag.starts_with('"') || !tag.ends_with('"')) return std::nullopt;
  return parse_number<std::uint64_t>(tag.substr(1, tag.size() - 2));
}

}  // namespace translucent::soak
