// What this cache says to another cache's ICP query (RFC 2187).
#pragma once

#include "cache/config.h"
#include "cache/http/url.h"
#include "cache/store/store.h"
#include "icp/message.h"

namespace translucent::cache {

struct IcpQuestion {
  icp::Message message;
  IpAddress asker;
  /// The address of this host that was asked.
  IpAddress asked;
};

struct IcpAnswer {
  icp::Reply reply;
  /// After an opcode 13 that misses, an HTTP request for this URL is about to come.
  std::optional<http::Url> expected;
};

/// Nothing for a message that is not a query. The reply points into the question's datagram.
std::optional<IcpAnswer> answer_icp(const IcpQuestion& question, const Config& config, Store& store, bool is_stopping,
                                    WallTime now);

}  // namespace translucent::cache
