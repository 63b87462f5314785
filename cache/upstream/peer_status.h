// What another cache says about its own response, in Cache-Status and Proxy-Status.
#pragma once

#include "cache/http/message.h"

namespace translucent::cache {

/// An error of another cache's own making says nothing about what this one could get.
bool is_own_error(const http::ResponseHead& head);

/// Whether it is a stale copy that a cache sends because it cannot reach the origin, which this one yet might.
bool is_offline_copy(const http::ResponseHead& head);

/// Whether any cache on its way has answered with no word from the origin.
bool is_copy(const http::ResponseHead& head);

}  // namespace translucent::cache
