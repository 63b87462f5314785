#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "cache/http/url.h"
#include "common/address.h"
#include "common/clock.h"

namespace translucent::cache {

/// A request that this cache cannot answer from its store.
struct Miss {
  const http::Url& url;
  /// Empty if the origin's name did not resolve.
  std::span<const IpAddress> origin_addresses;
  /// The hop count that the request came with.
  unsigned intercepts = 0;
};

/// Another cache to ask for it.
struct Route {
  /// The routing method's name, for logs and Cache-Status.
  std::string_view way;
  Endpoint proxy;
  /// The hop count to send with the request.
  unsigned intercepts = 0;
  /// As last measured; it stretches the time that the cache gets to show that it lives.
  Duration round_trip{};
};

}  // namespace translucent::cache
