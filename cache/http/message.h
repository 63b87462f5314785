// The heads of HTTP/1 messages, as plain values.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "cache/http/fields.h"

namespace translucent::http {

enum class Version { http_1_0, http_1_1, http_2 };

struct RequestHead {
  std::string method;
  std::string target;
  Version version = Version::http_1_1;
  Fields fields;

  /// Unlike a comparison of `method` with a literal, it compiles to a few instructions.
  bool has_method(std::string_view name) const { return method == name; }
  bool is_get_or_head() const { return has_method("GET") || has_method("HEAD"); }
  /// RFC 9110 section 9.2.
  bool is_safe() const { return is_get_or_head() || has_method("OPTIONS") || has_method("TRACE"); }
  bool is_idempotent() const { return is_safe() || has_method("PUT") || has_method("DELETE"); }
};

struct ResponseHead {
  unsigned status = 200;
  std::string reason;
  Version version = Version::http_1_1;
  Fields fields;

  bool is_interim() const { return status < 200; }
  bool may_have_body() const { return !is_interim() && status != 204 && status != 304; }
};

/// How a message marks the end of its body (RFC 9112 section 6.3).
struct Framing {
  enum class Kind { none, length, chunked, until_close };

  Kind kind = Kind::none;
  /// The Content-Length, which a response to HEAD has without a body.
  std::optional<std::uint64_t> length;

  bool has_body() const { return kind != Kind::none && length != 0; }
};

/// Whether the sender will keep the connection open after this message (RFC 9112 section 9.3).
bool keeps_alive(Version version, const Fields& fields);

/// The start line and fields as HTTP/1.1, without the empty line that ends a head.
std::string serialize_head(const RequestHead& head);
std::string serialize_head(const ResponseHead& head);

/// A response head with the usual reason for `status`.
ResponseHead response_with(unsigned status, Fields fields = {});

}  // namespace translucent::http
