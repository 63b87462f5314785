// What the origins hold. Every byte follows from the object, its version and its offset, so a client can check a
// range or a body that was cut short as exactly as a whole one, and nothing has to be remembered.
#pragma once

#include <optional>
#include <string>

#include "common/clock.h"

namespace translucent::soak {

/// The objects are spread over so many servers. A next hop is remembered for each, so several chains carry load at
/// once.
inline constexpr unsigned origin_count = 4;

enum class Family {
  hot,
  cold,
  large,
  chunked,
  short_lived,
  changing,
  changing_large,
  slow,
  slow_unvalidated,
  uncacheable,
  slow_uncacheable,
  edited,
  personal,
  with_cookie,
};

enum class Framing { length, chunks, either };

/// What decides which version the origin gives.
enum class Versioning {
  none,
  clock,
  request,  ///< Each request names its own, so a response that was reused shows.
  post,
  key,  ///< Each client has its own, which its X-Api-Key names. Only the ETag tells a cache so.
};

struct Traits {
  std::string_view name;
  unsigned count = 0;
  std::uint64_t least_size = 0;
  std::uint64_t most_size = 0;
  std::optional<Duration> lifetime = 1h;  ///< None for `no-store`.
  Framing framing = Framing::length;
  Versioning versioning = Versioning::none;
  Duration sending_time{};
  bool has_tag = true;
  /// Every response sets a cookie that names the client whose request it answers.
  bool sets_cookie = false;
};

const Traits& traits_of(Family family);

struct Object {
  Family family = Family::hot;
  unsigned index = 0;

  static std::optional<Object> at(std::string_view path);

  const Traits& traits() const { return traits_of(family); }
  std::string host() const;
  std::string path() const;
  bool is_chunked() const;
  /// 0 unless the clock changes it.
  std::uint64_t version_at(Instant time) const;
  /// No version is shorter than version 0.
  std::uint64_t size(std::uint64_t version) const;
  std::string bytes(std::uint64_t version, std::uint64_t offset, std::uint64_t count) const;
};

std::string tag_of(std::uint64_t version);
std::optional<std::uint64_t> version_in(std::string_view tag);

}  // namespace translucent::soak
