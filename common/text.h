// ASCII text, independent of the locale.
#pragma once

#include <algorithm>
#include <charconv>
#include <concepts>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace translucent {

constexpr char to_lower(char c) {
  return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
}
constexpr bool is_digit(char c) {
  return c >= '0' && c <= '9';
}
constexpr bool is_letter(char c) {
  return to_lower(c) >= 'a' && to_lower(c) <= 'z';
}

bool equal_in_lower_case(std::string_view a, std::string_view b);

/// Most texts differ in size, and that is found with no call.
[[gnu::always_inline]] inline bool equal_ignoring_case(std::string_view a, std::string_view b) {
  return a.size() == b.size() && equal_in_lower_case(a, b);
}

std::string to_lower(std::string_view text);

/// Without the spaces, tabs and line ends at either end.
std::string_view trim(std::string_view text);

/// What stands before and after the first `separator`; all and nothing if there is none.
std::pair<std::string_view, std::string_view> cut(std::string_view text, char separator);

/// The non-empty pieces between any of `separators`.
std::vector<std::string_view> split(std::string_view text, std::string_view separators = " \t");

/// With every byte outside printable ASCII written as \xNN, so that it cannot forge a line or steer a terminal.
std::string printable(std::string_view text);

/// With every byte but letters, digits and "-._~/:" written as %NN.
std::string percent_encoded(std::string_view text);
std::string percent_decoded(std::string_view text);

/// Decimal digits and nothing else, within the type's range.
template <std::unsigned_integral Number>
std::optional<Number> parse_number(std::string_view text) {
  Number value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc{} || end != text.data() + text.size()) return std::nullopt;
  return value;
}

}  // namespace translucent
