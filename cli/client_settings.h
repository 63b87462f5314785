// The environment that sends the tools of all formats through a cache. It adds to what the user's own says.
#pragma once

#include <map>

#include "cli/proxy_address.h"
#include "cli/trust_files.h"

namespace translucent::cli {

using Environment = std::map<std::string, std::string>;

/// `name` is the cache's, if the user has given one. With `files`, the clients trust its roots too. Throws if it cannot
/// write those.
Environment client_settings(const ProxyAddress& proxy, std::string_view name, const std::optional<TrustFiles>& files);

}  // namespace translucent::cli
