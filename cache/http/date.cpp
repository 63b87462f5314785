#include "cache/http/date.h"

#include <fmt/chrono.h>

#include <algorithm>
#include <array>

#include "common/text.h"

namespace translucent::http {
namespace {

using namespace std::chrono;

/// In `shape`, 0 stands for a digit and _ for a letter.
bool has_shape(std::string_view text, std::string_view shape) {
  return std::ranges::equal(text, shape, [](char c, char wanted) {
    return wanted == '0' ? is_digit(c) : wanted == '_' ? is_letter(c) : to_lower(c) == to_lower(wanted);
  });
}

bool is_weekday(std::string_view text, bool is_short) {
  static constexpr std::array<std::string_view, 7> names{"monday", "tuesday",  "wednesday", "thursday",
                                                         "friday", "saturday", "sunday"};
  return std::ranges::any_of(names,
                             [&](auto name) { return equal_ignoring_case(text, is_short ? name.substr(0, 3) : name); });
}

/// Not `ok()` if there is no such month.
month parse_month(std::string_view text) {
  static constexpr std::array<std::string_view, 12> names{"jan", "feb", "mar", "apr", "may", "jun",
                                                          "jul", "aug", "sep", "oct", "nov", "dec"};
  return month(std::ranges::find(names, to_lower(text)) - names.begin() + 1);
}

/// The texts have the right shape.
std::optional<Date> assemble(std::string_view year_text, std::string_view month_text, std::string_view day_text,
                             std::string_view time_text) {
  const auto number = [](std::string_view digits) -> int { return parse_number<std::uint16_t>(digits).value(); };
  int full_year = number(year_text);
  if (year_text.size() == 2) full_year += full_year < 70 ? 2000 : 1900;
  const year_month_day date = year{full_year} / parse_month(month_text) / number(day_text);
  const hours hour{number(time_text.substr(0, 2))};
  const minutes minute{number(time_text.substr(3, 2))};
  const seconds second{number(time_text.substr(6, 2))};
  if (!date.ok() || hour > 23h || minute > 59min || second > 60s) return std::nullopt;
  return sys_days{date} + hour + minute + second;
}

}  // namespace

std::optional<Date> parse_date(std::string_view text) {
  const std::size_t name_size = std::ranges::find_if_not(text, is_letter) - text.begin();
  const auto name = text.substr(0, name_size);
  const auto rest = text.substr(name_size);
  // RFC 9111 section 4.2 lets the case differ, and rules out other zones.
  if (is_weekday(name, true) && has_shape(rest, ", 00 ___ 0000 00:00:00 GMT")) {
    return assemble(rest.substr(9, 4), rest.substr(5, 3), rest.substr(2, 2), rest.substr(14, 8));
  }
  if (is_weekday(name, false) && has_shape(rest, ", 00-___-00 00:00:00 GMT")) {
    return assemble(rest.substr(9, 2), rest.substr(5, 3), rest.substr(2, 2), rest.substr(12, 8));
  }
  if (is_weekday(name, true) &&
      (has_shape(rest, " ___ 00 00:00:00 0000") || has_shape(rest, " ___  0 00:00:00 0000"))) {
    return assemble(rest.substr(17, 4), rest.substr(1, 3), trim(rest.substr(5, 2)), rest.substr(8, 8));
  }
  return std::nullopt;
}

std::optional<Date> date_in(const Fields& fields, std::string_view name) {
  const auto text = fields.get(name);
  return text ? parse_date(*text) : std::nullopt;
}

std::string format_date(Date date) {
  return fmt::format("{:%a, %d %b %Y %H:%M:%S} GMT", fmt::gmtime(std::time_t{date.time_since_epoch().count()}));
}

}  // namespace translucent::http
