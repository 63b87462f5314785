// Short ways to write the cache's values in tests.
#pragma once

#include "cache/http/date.h"
#include "cache/store/head.h"
#include "common/random.h"
#include "common/text.h"

namespace translucent::cache {

/// When every example response was received.
inline constexpr WallTime start{1'800'000'000s};

inline std::string date(std::chrono::seconds after_start) {
  return http::format_date(std::chrono::floor<std::chrono::seconds>(start) + after_start);
}

/// From lines such as "Age: 5\nVary: Accept".
inline http::Fields fields(std::string_view lines) {
  http::Fields parsed;
  for (const auto line : split(lines, "\n")) parsed.add(cut(line, ':').first, trim(cut(line, ':').second));
  return parsed;
}

inline policy::Response response(std::string_view lines, std::string_view request = "", unsigned status = 200) {
  return policy::Response::assess(http::response_with(status, fields(lines)), fields(request), {start, start});
}

inline std::shared_ptr<const Head> head(std::string_view lines = "Cache-Control: max-age=60",
                                        std::string_view request = "") {
  return Head::make(response(lines, request), Identity{"test", 1}, {.body_id = random_id()});
}

}  // namespace translucent::cache
