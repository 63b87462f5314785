#pragma once

#include <chrono>
#include <optional>

#include "cache/http/fields.h"

namespace translucent::http {

using Seconds = std::chrono::seconds;

/// What any larger number of seconds counts as (RFC 9111 section 1.2.2).
inline constexpr Seconds forever{std::int64_t{1} << 31};

std::optional<Seconds> parse_seconds(std::string_view text);

/// The directives of RFC 9111 section 5.2, RFC 5861 and RFC 8246.
///
/// Doubt is settled toward freshness: a malformed number is 0, the first of two values counts, and `no-cache` or
/// `private` with a list of fields is taken to cover the whole response.
struct CacheControl {
  std::optional<Seconds> max_age;
  std::optional<Seconds> shared_max_age;
  std::optional<Seconds> max_stale;
  std::optional<Seconds> min_fresh;
  std::optional<Seconds> stale_while_revalidate;
  std::optional<Seconds> stale_if_error;
  bool no_cache = false;
  bool no_store = false;
  bool is_private = false;
  bool is_public = false;
  bool must_revalidate = false;
  bool proxy_revalidate = false;
  bool must_understand = false;
  bool only_if_cached = false;
  bool immutable = false;
  /// This cache's own mark: the origin has to confirm the response for each client (see policy/privacy.h).
  bool is_per_client = false;
  /// Another: it forbids stale use, though its origin has given it to a request that anyone could have sent.
  bool is_for_anyone = false;

  static CacheControl of_response(const Fields& fields);
  /// Also honours "Pragma: no-cache" from a client that sends no Cache-Control.
  static CacheControl of_request(const Fields& fields);

  /// As a field value.
  std::string to_string() const;

  bool operator==(const CacheControl&) const = default;
};

}  // namespace translucent::http
