#include "cli/setting_values.h"

#include <boost/algorithm/string/replace.hpp>
#include <fmt/format.h>

namespace translucent::cli {

bool SettingValues::meet(formats::Setting::When condition) const {
  using enum formats::Setting::When;
  return condition == always || (condition == with_login && cache.login) ||
         (condition == without_direct_domains && !has_direct_domains) ||
         (condition == with_authority && !(ca_file.empty() && roots.empty()));
}

std::string SettingValues::fill(std::string_view text) const {
  using fmt::arg;
  const ProxyLogin login = cache.login.value_or(ProxyLogin{});
  return fmt::format(fmt::runtime(text), arg("cache", cache.place.to_string()), arg("host", cache.place.host),
                     arg("port", cache.place.port), arg("proxy", cache.url()), arg("user", login.user),
                     arg("password", login.password), arg("direct", direct), arg("java_direct", java_direct),
                     arg("ca_file", ca_file), arg("roots", roots), arg("java_roots", java_roots),
                     arg("registry", registry), arg("registry_host", registry_host),
                     arg("registry_in_path", boost::replace_all_copy(registry_host, ":", "__")),
                     arg("runtime", runtime));
}

}  // namespace translucent::cli
