#pragma once

#include <string>

#include "common/result.h"

namespace translucent::cli::squid {

/// What Squid searches with a pattern.
enum class UrlPart { whole, path, host };

/// For a POSIX extended expression, one of RE2's that is found in the same URLs. It is printable, with no space or
/// quote.
Result<std::string> translate_pattern(std::string_view pattern, UrlPart part, bool ignores_case);

/// How much of RE2's room for one expression this takes. Negative if RE2 refuses it.
int cost_of_pattern(const std::string& translated);

}  // namespace translucent::cli::squid
