// Values as people write them in options.
#pragma once

#include <cstdint>
#include <string_view>

#include "common/clock.h"
#include "common/result.h"

namespace translucent {

inline constexpr std::uint64_t kibibyte = 1024;
inline constexpr std::uint64_t mebibyte = 1024 * kibibyte;
inline constexpr std::uint64_t gibibyte = 1024 * mebibyte;

/// "100ms", "1.5s", "5m", "2h", "7d" or "0", up to ten years.
Result<Duration> parse_duration(std::string_view text);

/// Bytes: "512", "64K", "256M", "1.5G" or "2T", in powers of 1024. "B" or "iB" may follow.
Result<std::uint64_t> parse_size(std::string_view text);

/// "true", "yes", "on" or "1", and their opposites.
Result<bool> parse_switch(std::string_view text);

/// A parser of whole numbers within limits.
struct CountParser {
  unsigned least = 0;
  unsigned most = 0;

  Result<unsigned> operator()(std::string_view text) const;
};

}  // namespace translucent
