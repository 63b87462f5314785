// An index that is damaged, or of an earlier format, is replaced by a copy of all that can be read of it. The copy is a
// new file, so nothing that the old one held in clear lingers in a free page.
#pragma once

#include "cache/store/concealer.h"
#include "cache/store/disk/directory.h"
#include "cache/store/disk/settings.h"

namespace translucent::cache {

/// Leaves the copy for `StoreDirectory::adopt_next_index`, and removes the bodies that it lacks. Returns their number.
/// If the disk fails, or `stop` is set, it throws `IndexError`, and the old index is still good.
std::size_t rebuild_index(const StoreDirectory& directory, const DiskSettings& settings, const Concealer& concealer,
                          const std::atomic<bool>& stop);

}  // namespace translucent::cache
