#pragma once

#include "cache/shared.h"

namespace translucent::cache {

/// The content of /status.json. It has URLs only if `is_private`, since it has no access control.
std::string status_of(Shared& shared, bool is_private);

}  // namespace translucent::cache
