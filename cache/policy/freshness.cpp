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
Seconds longest_for_package(const http::ResponseHead& response, std::optional<Seconds> age, const Terms& terms) {
  if (age) return *age < std::chrono::days{1} ? std::max(*age / 10, 0s) : *age;
  // Without a validator, finding out would cost the whole file.
  return response.fields.has("ETag") ? std::max(terms.seen_unchanged, 5s) : http::forever;
}

Seconds guessed_lifetime(const http::ResponseHead& response, const http::CacheControl& directives, WallTime received,
                         const Terms& terms) {
  if (terms.negative_ttl > 0s && is_negatively_cacheable(response.status)) return terms.negative_ttl;
  if (!is_heuristically_cacheable(response.status) && !directives.is_public) return 0s;
  const auto modified = http::date_in(response.fields, "Last-Modified");
  const Seconds unchanged = modified ? date_of(response, received) - *modified : 0s;
  // A rule is written for the files that it matches, and the 404 that comes before one is published must not stay.
  if (!is_content(response.status) && terms.rule != LifetimeRule{}) return 0s;
  const Seconds guess = std::clamp(unchanged * terms.rule.percent / 100, terms.rule.minimum, terms.rule.maximum);
  if (!terms.rule.is_package || terms.rule.is_immutable) return guess;
  return std::min(guess, longest_for_package(response, modified ? std::optional{unchanged} : std::nullopt, terms));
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
                        const Terms& terms) {
  auto given = explicit_lifetime(response, directives, timing.received);
  if (given && terms.rule.overrides) {
    given = std::clamp(*given, is_content(response.status) ? terms.rule.minimum : 0s, terms.rule.maximum);
  }
  return {.lifetime = given ? *given : guessed_lifetime(response, directives, timing.received, terms),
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
  return status == 404 || status == 410 || (status >= 500 && status <= 504);
}

bool is_content(unsigned status) {
  return status == 200 || status == 203 || status == 206;
}

}  // namespace translucent::policy
