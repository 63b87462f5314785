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

std::optional<month> parse_month(std::string_view text) {
  static constexpr std::array<std::string_view, 12> names{"jan", "feb", "mar", "apr", "may", "jun",
                                                          "jul", "aug", "sep", "oct", "nov", "dec"};
  for (unsigned i = 0; i < names.size(); ++i) {
    if (equal_ignoring_case(text, names[i])) return month{i + 1};
  }
  return std::nullopt;
}

std::optional<year> parse_year(std::string_view text) {
  const auto number = parse_number<std::uint16_t>(text);
  if (!number) return std::nullopt;
  if (text.size() == 4) return year{*number};
  return year{*number + (*number < 70 ? 2000 : 1900)};
}

std::optional<seconds> parse_time(std::string_view text) {
  const auto hour = parse_number<unsigned>(text.substr(0, 2));
  const auto minute = parse_number<unsigned>(text.substr(3, 2));
  const auto second = parse_number<unsigned>(text.substr(6, 2));
  if (!hour || !minute || !second || *hour > 23 || *minute > 59 || *second > 60) return std::nullopt;
  return hours{*hour} + minutes{*minute} + seconds{*second};
}

std::optional<Date> assemble(std::string_view year_text, std::string_view month_text, std::string_view day_text,
                             std::string_view time_text) {
  const auto the_year = parse_year(year_text);
  const auto the_month = parse_month(month_text);
  const auto the_day = parse_number<std::uint8_t>(day_text);
  const auto time = parse_time(time_text);
  if (!the_year || !the_month || !the_day || !time) return std::nullopt;
  const year_month_day date{*the_year, *the_month, day{*the_day}};
  if (!date.ok()) return std::nullopt;
  return sys_days{date} + *time;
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
