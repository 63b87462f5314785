#pragma once

#include "cache/proxy/reply.h"
#include "cache/proxy/request.h"

namespace translucent::cache {

/// Turns a whole response into what this request asked for: a 304 if the client holds it already.
Reply present(Reply whole, const Request& request, const Identity& identity);

}  // namespace translucent::cache
