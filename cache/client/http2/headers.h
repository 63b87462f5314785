// Between HTTP/2's lists of fields and the heads that the rest of the cache has. No I/O.
#pragma once

#include "cache/http/parser.h"
#include "cache/message/reply.h"

namespace translucent::cache {

/// Gathers a request's fields, which nghttp2 has checked. The result goes through the parser of HTTP/1, so that both
/// versions have the same limits, and nothing passes here that could not be said there.
class Http2Headers {
 public:
  struct Parsed {
    http::RequestHead head;
    http::Framing framing;
  };

  /// Beyond `http::max_head_size` it keeps nothing more.
  void add(std::string_view name, std::string_view value);
  /// As RFC 9113 section 6.5.2 counts it.
  std::size_t size() const { return size_; }

  Result<Parsed, Problem> finish(bool has_body) const;

 private:
  std::size_t size_ = 0;
  http::Fields pseudo_;
  http::Fields fields_;
  std::string cookies_;
};

/// With :status first, and none that belongs to an HTTP/1 connection.
http::Fields http2_fields_of(const Reply& reply, WallTime now);
http::Fields http2_fields_of(const http::ResponseHead& interim);

}  // namespace translucent::cache
