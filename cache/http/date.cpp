#include "cache/http/date.h"

#include <fmt/chrono.h>

#include <array>

#include "common/text.h"

namespace translucent::http {
namespace {

using namespace std::chrono;

std::optional<month> parse_month(std::string_view text) {
  constexpr std::array names{"jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"};
  for (unsigned i = 0; i < names.size(); ++i) {
    if (equal_ignoring_case(text, names[i])) return month{i + 1};
  }
  return std::nullopt;
}

std::optional<year> parse_year(std::string_view text) {
  const auto number = parse_number<std::uint16_t>(text);
  if (!number || (text.size() != 2 && text.size() != 4)) return std::nullopt;
  if (text.size() == 4) return year{*number};
  return year{*number + (*number < 70 ? 2000 : 1900)};
}

std::optional<seconds> parse_time(std::string_view text) {
  if (text.size() != 8 || text[2] != ':' || text[5] != ':') return std::nullopt;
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
  const auto words = split(text, " ,-");
  // "Sun, 06 Nov 1994 08:49:37 GMT" and "Sunday, 06-Nov-94 08:49:37 GMT". RFC 9111 section 4.2 rules out other zones.
  if (words.size() == 6 && equal_ignoring_case(words[5], "GMT")) {
    return assemble(words[3], words[2], words[1], words[4]);
  }
  // "Sun Nov  6 08:49:37 1994"
  if (words.size() == 5) return assemble(words[4], words[1], words[2], words[3]);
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
