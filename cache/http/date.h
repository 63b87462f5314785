// HTTP dates (RFC 9110 section 5.6.7).
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

#include "cache/http/fields.h"

namespace translucent::http {

/// In whole seconds, so that the year 9999 fits.
using Date = std::chrono::sys_seconds;

/// Any of the three forms, and nothing that only resembles one. A two-digit year is read as 1970 to 2069.
std::optional<Date> parse_date(std::string_view text);

std::optional<Date> date_in(const Fields& fields, std::string_view name);

/// "Sun, 06 Nov 1994 08:49:37 GMT"
std::string format_date(Date date);

}  // namespace translucent::http
