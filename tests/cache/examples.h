// Short ways to write the cache's values in tests.
#pragma once

#include "cache/http/date.h"
#include "cache/message/request.h"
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
  return Head::make(response(lines, request), http::Identity{"test", 1}, {.body_id = random_id()});
}

inline IpAddress address(std::string_view text) {
  return *IpAddress::parse(text);
}

/// From a client that is not on loopback.
inline Request get(std::string_view lines = "", std::string_view url = "http://origin.test/file") {
  return {.head = {.method = "GET", .target = std::string{url}, .fields = fields(lines)},
          .client = address("10.0.0.1"),
          .url = *http::Url::parse(url),
          .plan = FetchPlan::ordinary(std::string{url}),
          .directives = http::CacheControl::of_request(fields(lines))};
}

/// `request` after `change`.
inline Request with(Request request, const std::function<void(Request&)>& change) {
  change(request);
  return request;
}

inline std::shared_ptr<const Head> head_of(unsigned status, std::string_view lines, std::string_view request = "") {
  return Head::make(response(lines, request, status), http::Identity{"test", 1}, {.body_id = random_id()});
}

}  // namespace translucent::cache
