// The environment that sends the tools of all formats through a cache. It adds to what the user's own says.
#pragma once

#include "cli/setting_values.h"
#include "cli/trust_files.h"

namespace translucent::cli {

/// `name` is the cache's, if the user has given one. Throws if it cannot write its files.
SettingValues setting_values(const ProxyAddress& proxy, std::string_view name, const Surroundings& around,
                             const TrustFiles* files);

/// `files` may be null if the cache has no authority and asks for no login. Throws if it cannot write them.
Environment client_settings(const SettingValues& values, const Surroundings& around, const TrustFiles* files);

}  // namespace translucent::cli
