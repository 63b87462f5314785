#include "cache/http/cache_control.h"

#include <array>

#include "common/text.h"

namespace translucent::http {
namespace {

constexpr std::array<std::pair<std::string_view, std::optional<Seconds> CacheControl::*>, 6> timed_directives{{
    {"max-age", &CacheControl::max_age},
    {"s-maxage", &CacheControl::shared_max_age},
    {"max-stale", &CacheControl::max_stale},
    {"min-fresh", &CacheControl::min_fresh},
    {"stale-while-revalidate", &CacheControl::stale_while_revalidate},
    {"stale-if-error", &CacheControl::stale_if_error},
}};

constexpr std::array<std::pair<std::string_view, bool CacheControl::*>, 11> flag_directives{{
    {"no-cache", &CacheControl::no_cache},
    {"no-store", &CacheControl::no_store},
    {"private", &CacheControl::is_private},
    {"public", &CacheControl::is_public},
    {"must-revalidate", &CacheControl::must_revalidate},
    {"proxy-revalidate", &CacheControl::proxy_revalidate},
    {"must-understand", &CacheControl::must_understand},
    {"only-if-cached", &CacheControl::only_if_cached},
    {"immutable", &CacheControl::immutable},
    {"translucent-per-client", &CacheControl::is_per_client},
    {"translucent-for-anyone", &CacheControl::is_for_anyone},
}};

void apply(std::string_view directive, CacheControl& directives) {
  const auto [name, argument] = cut(directive, '=');
  for (const auto& [known, flag] : flag_directives) {
    if (equal_ignoring_case(trim(name), known)) directives.*flag = true;
  }
  for (const auto& [known, time] : timed_directives) {
    if (!equal_ignoring_case(trim(name), known) || directives.*time) continue;
    const bool is_quoted = argument.size() >= 2 && argument.starts_with('"') && argument.ends_with('"');
    const auto seconds = parse_seconds(is_quoted ? argument.substr(1, argument.size() - 2) : argument);
    directives.*time = equal_ignoring_case(directive, "max-stale") ? forever : seconds.value_or(Seconds{0});
  }
}

}  // namespace

std::optional<Seconds> parse_seconds(std::string_view text) {
  if (text.empty() || !std::ranges::all_of(text, is_digit)) return std::nullopt;
  const auto number = parse_number<std::uint32_t>(text);
  return number ? std::min(Seconds{*number}, forever) : forever;
}

CacheControl CacheControl::of_response(const Fields& fields) {
  CacheControl directives;
  for (const auto directive : fields.list("Cache-Control")) apply(directive, directives);
  return directives;
}

CacheControl CacheControl::of_request(const Fields& fields) {
  if (!fields.has("Cache-Control")) return {.no_cache = fields.has_token("Pragma", "no-cache")};
  return of_response(fields);
}

std::string CacheControl::to_string() const {
  std::string text;
  const auto add = [&](std::string_view name) -> std::string& {
    return text.append(text.empty() ? "" : ", ").append(name);
  };
  for (const auto& [name, flag] : flag_directives) {
    if (this->*flag) add(name);
  }
  for (const auto& [name, time] : timed_directives) {
    if (const auto& seconds = this->*time) add(name).append("=").append(std::to_string(seconds->count()));
  }
  return text;
}

}  // namespace translucent::http
