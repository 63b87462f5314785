#include "common/units.h"

#include <cmath>
#include <span>

#include "common/error.h"
#include "common/text.h"

namespace translucent {
namespace {

struct Unit {
  std::string_view names;
  double scale;
};

/// A number, scaled by the unit after it. A number without a unit is scaled by `bare_scale`, if there is one.
std::optional<double> parse_quantity(std::string_view text, std::span<const Unit> units,
                                     std::optional<double> bare_scale) {
  if (text.empty() || !is_digit(text.front())) return std::nullopt;
  double number = 0;
  const auto [end, failure] = std::from_chars(text.data(), text.data() + text.size(), number, std::chars_format::fixed);
  if (failure != std::errc{}) return std::nullopt;

  const std::string name = to_lower(trim({end, text.data() + text.size()}));
  if (name.empty() && (bare_scale || number == 0)) return number * bare_scale.value_or(0);
  for (const Unit& unit : units) {
    if (std::ranges::count(split(unit.names), name) > 0) return number * unit.scale;
  }
  return std::nullopt;
}

}  // namespace

Result<Duration> parse_duration(std::string_view text) {
  static constexpr std::array<Unit, 5> units{{{"ms", 1e-3}, {"s sec", 1}, {"m min", 60}, {"h", 3600}, {"d", 86400}}};
  const auto seconds = parse_quantity(text, units, std::nullopt);
  if (!seconds) return error("'{}' is not a duration; write one like 100ms, 3s or 2h", text);
  const std::chrono::duration<double> duration{*seconds};
  if (duration > std::chrono::years{10}) return error("'{}' is too long; the limit is ten years", text);
  return std::chrono::round<Duration>(duration);
}

Result<std::uint64_t> parse_size(std::string_view text) {
  static constexpr std::array<Unit, 5> units{
      {{"b", 1}, {"k kb kib", 0x1p10}, {"m mb mib", 0x1p20}, {"g gb gib", 0x1p30}, {"t tb tib", 0x1p40}}};
  const auto bytes = parse_quantity(text, units, 1);
  if (!bytes) return error("'{}' is not a size; write one like 256M or 10G", text);
  if (*bytes > 0x1p50) return error("'{}' is too large; the limit is 1024T", text);
  return static_cast<std::uint64_t>(std::llround(*bytes));
}

Result<bool> parse_switch(std::string_view text) {
  const std::string word = to_lower(text);
  if (word == "true" || word == "yes" || word == "on" || word == "1") return true;
  if (word == "false" || word == "no" || word == "off" || word == "0") return false;
  return error("'{}' is neither true nor false", text);
}

Result<unsigned> CountParser::operator()(std::string_view text) const {
  const auto count = parse_number<unsigned>(text);
  if (!count || *count < least || *count > most) return error("'{}' is not a number from {} to {}", text, least, most);
  return *count;
}

}  // namespace translucent
