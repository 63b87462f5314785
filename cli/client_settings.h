// The environment that sends each kind of client through a cache. It adds to what the user's own says.
#pragma once

#include <map>

#include "cli/trust_files.h"
#include "common/address.h"

namespace translucent::cli {

using Environment = std::map<std::string, std::string>;

/// `name` is the cache's, if the user has given one.
Environment proxy_settings(const Endpoint& proxy, std::string_view name);

/// Adds what makes the clients trust the roots of `files` too.
void add_trust_settings(Environment& settings, const TrustFiles& files);

}  // namespace translucent::cli
