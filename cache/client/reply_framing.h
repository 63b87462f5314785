// How a reply marks the end of its body in HTTP/1, and what becomes of the connection (RFC 9112 sections 6 and 9).
#pragma once

#include "cache/message/reply.h"

namespace translucent::cache {

/// What the framing has to suit.
struct RequestTraits {
  bool is_head = false;
  http::Version version = http::Version::http_1_1;
  /// The client wants it, and nothing on this side stands in the way.
  bool may_stay_open = false;
};

struct ReplyFraming {
  bool has_body = false;
  /// To announce, with or without a body.
  std::optional<std::uint64_t> length;
  bool is_chunked = false;
  bool ends_by_closing = false;
  bool stays_open = false;
  bool announces_keep_alive = false;

  static ReplyFraming of(const http::ResponseHead& head, std::optional<std::uint64_t> length,
                         const RequestTraits& request);

  /// Appends its fields, and the empty line that ends the head.
  void write_to(std::string& out) const;
};

}  // namespace translucent::cache
