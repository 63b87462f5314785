#pragma once

#include <functional>

#include "cfp/config.h"
#include "cfp/interface.h"

namespace translucent::cfp {

/// The settings for this host as it is now.
Result<Settings> settings_on(const Interface& interface, const Config& config);

/// Waits until the interface is there and has this member's address, since either may come late in a boot. It follows
/// reloads meanwhile. Nothing if the daemon is stopped first.
std::optional<Config> wait_for_own_address(Config config, const std::function<Result<Config>()>& load_config);

}  // namespace translucent::cfp
