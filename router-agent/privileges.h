#pragma once

#include "router-agent/config.h"

namespace translucent::agent {

bool has_net_admin();

/// Gives up, for good and for child processes too, every capability that the running agent does not need, and becomes
/// `config.user` if there is one. Capabilities belong to threads, so call it before starting any.
void drop_privileges(const FixedConfig& config);

}  // namespace translucent::agent
