// Ranges of a body that is not stored whole. They are served from its slices (store/slice.h), and what is missing is
// fetched (slice_source.h). If the parts turn out to be of different versions, all of them are fetched anew.
#pragma once

#include "cache/fetch/part_finder.h"

namespace translucent::cache {

/// For a request with ranges. Nothing if the origin's answers cannot be used so, and the request should go as it is.
Task<std::optional<Reply>> reply_from_slices(PartFinder& parts, UrlHints& hints, const http::Identity& identity,
                                             std::shared_ptr<const Request> request);

}  // namespace translucent::cache
