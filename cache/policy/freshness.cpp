#include "cache/policy/freshness.h"

#include <algorithm>
#include <array>

#include "cache/http/date.h"

namespace translucent::policy {
namespace {

http::Date date_of(const http::ResponseHead& response, WallTime received) {
  return http::date_in(response.fields, "Date").value_or(std::chrono::floor<Seconds>(received));
}

/// A repository rebuilds a package under its name within minutes of publishing it, if at all.
Seconds longest_for_package(const http::ResponseHead& response, std::optional<Seconds> age,
                            const UrlPolicy& url_policy) {
  if (age) return *age < std::chrono::days{1} ? std::max(*age / 10, 0s) : *age;
  // Without a validator, finding out would cost the whole file.
  return response.fields.has("ETag") ? std::max(url_policy.seen_unchanged, 5s) : http::forever;
}

Seconds guessed_lifetime(const http::ResponseHead& response, const http::CacheControl& directives, WallTime received,
                         const UrlPolicy& url_policy) {
  if (url_policy.negative_ttl > 0s && is_negatively_cacheable(response.status)) return url_policy.negative_ttl;
  if (!is_heuristically_cacheable(response.status) && !directives.is_public) return 0s;
  const auto modified = http::date_in(response.fields, "Last-Modified");
  const Seconds unchanged = modified ? date_of(response, received) - *modified : 0s;
  // A rule is written for the files that it matches, and the 404 that comes before one is published must not stay.
  if (!is_content(response.status) && url_policy.rule != LifetimeRule{}) return 0s;
  const Seconds guess =
      std::clamp(unchanged * url_policy.rule.percent / 100, url_policy.rule.minimum, url_policy.rule.maximum);
  if (!url_policy.rule.is_package || url_policy.rule.is_immutable) return guess;
  return std::min(guess, longest_for_package(response, modified ? std::optional{unchanged} : std::nullopt, url_policy));
}

/// Section 4.2.3.
WallClock::duration initial_age(const http::ResponseHead& response, Timing timing) {
  // Section 5.1: the first member counts, and an invalid one is ignored.
  const auto ages = response.fields.list("Age");
  const Seconds stated = ages.empty() ? 0s : http::parse_seconds(ages.front()).value_or(0s);
  const Seconds apparent = std::chrono::floor<Seconds>(timing.received) - date_of(response, timing.received);
  return std::max<WallClock::duration>(std::clamp(apparent, 0s, http::forever),
                                       stated + (timing.received - timing.requested));
}

}  // namespace

Freshness Freshness::of(const http::ResponseHead& response, const http::CacheControl& directives, Timing timing,
                        const UrlPolicy& url_policy) {
  auto given = explicit_lifetime(response, directives, timing.received);
  if (given && url_policy.rule.overrides) {
    given = std::clamp(*given, is_content(response.status) ? url_policy.rule.minimum : 0s, url_policy.rule.maximum);
  }
  return {.lifetime = given ? *given : guessed_lifetime(response, directives, timing.received, url_policy),
          .born = timing.received - initial_age(response, timing)};
}

std::optional<Seconds> explicit_lifetime(const http::ResponseHead& response, const http::CacheControl& directives,
                                         WallTime received) {
  if (directives.shared_max_age) return directives.shared_max_age;
  if (directives.max_age) return directives.max_age;
  if (!response.fields.has("Expires")) return std::nullopt;
  // Section 5.3: an invalid date, "0" above all, is in the past.
  const auto expires = http::date_in(response.fields, "Expires");
  return expires ? std::clamp(*expires - date_of(response, received), 0s, http::forever) : 0s;
}

bool is_heuristically_cacheable(unsigned status) {
  constexpr std::array statuses{200U, 203U, 204U, 206U, 300U, 301U, 308U, 404U, 405U, 410U, 414U, 501U};
  return std::ranges::binary_search(statuses, status);
}

bool is_negatively_cacheable(unsigned status) {
  return is_gone(status) || (status >= 500 && status <= 504);
}

bool is_redirect(unsigned status) {
  return (status >= 301 && status <= 303) || status == 307 || status == 308;
}

bool is_gone(unsigned status) {
  return status == 404 || status == 410;
}

bool is_content(unsigned status) {
  return status == 200 || status == 203 || status == 206;
}

}  // namespace translucent::policy
