#pragma once

#include "cache/store/bucket/change.h"

namespace translucent::cache::bucket {

/// Writes the object `name`, with `record` and the change's body, one part at a time. Nothing of it can be read unless
/// all has been written. Before a multipart upload is completed, `is_still_needed` may call it off.
s3::Outcome<Done> upload(const std::string& name, const Record& record, const Change& change, Connection& connection,
                         const std::function<bool()>& is_still_needed);

}  // namespace translucent::cache::bucket
