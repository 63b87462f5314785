// Adding up an index takes a second for ten million rows, and far longer on a cold disk. So a stop leaves the totals
// in a file, which holds for as long as the index is untouched. After a crash they are added up again.
#pragma once

#include "cache/store/disk/directory.h"
#include "cache/store/disk/index.h"

namespace translucent::cache {

// The index has to be closed for both.
void save_totals(const StoreDirectory& directory, const Index::Totals& totals);
std::optional<Index::Totals> saved_totals(const StoreDirectory& directory);

}  // namespace translucent::cache
