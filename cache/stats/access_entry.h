#pragma once

#include <string>

#include "cache/message/reply.h"

namespace translucent::cache {

/// One request, as the access log tells of it.
struct AccessEntry {
  WallTime ended;
  Duration elapsed{};
  IpAddress client;
  std::string_view method;
  std::string_view url;
  CacheStatus cache_status;
  unsigned status = 0;
  std::string_view content_type;
  std::uint64_t bytes_sent = 0;
  bool is_stale = false;
  bool is_aborted = false;
  std::string_view user;

  /// A line in Squid's native format, with Squid's result codes.
  std::string to_line() const;
};

}  // namespace translucent::cache
