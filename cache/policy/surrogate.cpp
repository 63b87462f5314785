#include "cache/policy/surrogate.h"

#include "common/text.h"

namespace translucent::policy {

http::CacheControl with_surrogate_control(const http::CacheControl& directives, const http::Fields& response) {
  // Directives that name this cache come before those that name none.
  for (const std::string_view wanted_target : {cut(surrogate_capability, '=').first, std::string_view{}}) {
    http::CacheControl given{.is_private = directives.is_private};
    for (const auto member : response.list("Surrogate-Control")) {
      const auto [directive, target] = cut(member, ';');
      if (trim(target) != wanted_target) continue;
      const auto [name, argument] = cut(trim(directive), '=');
      if (equal_ignoring_case(name, "no-store")) given.no_store = true;
      if (equal_ignoring_case(name, "max-age")) given.max_age = http::parse_seconds(cut(argument, '+').first);
    }
    if (given.no_store || given.max_age) return given;
  }
  return directives;
}

}  // namespace translucent::policy
