// What `translucent explain` is told: what is stored for a URL, why, and where a miss would go.
#pragma once

#include <boost/json/object.hpp>

#include "cache/admin/actions.h"

namespace translucent::cache {

Task<boost::json::object> explain(const ActionTargets& cache, http::Url url);
Task<boost::json::object> explain(const ActionTargets& cache, Digest digest);

}  // namespace translucent::cache
