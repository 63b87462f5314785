// The first release stored some things that should not be served, or be on disk at all. Its records have today's
// layout, so a store serves while its index is rebuilt (rebuild.h).
#pragma once

#include "cache/store/record.h"

namespace translucent::cache {

/// False if the response has to go. Doing it twice does no harm.
bool upgrade(Record& record, bool shares_cookies);

}  // namespace translucent::cache
