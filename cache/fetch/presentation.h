#pragma once

#include "cache/message/reply.h"
#include "cache/message/request.h"

namespace translucent::cache {

/// Turns a whole response into what this request asked for: a 304 if the client holds it already, or its ranges.
Reply present(Reply whole, const Request& request, const http::Identity& identity);

/// Whether each range lies after the one before it, so that a stream could give them all.
bool are_in_order(std::span<const http::ByteRange> ranges);

}  // namespace translucent::cache
