#pragma once

#include <string>
#include <string_view>

#include "cache/http/parser.h"

namespace translucent::cache {

/// Why this cache answers a request with an error of its own.
struct Problem {
  enum class Kind {
    bad_request,
    url_too_long,
    head_too_large,
    unsupported_version,
    unsupported_coding,
    slow_client,
    client_denied,
    destination_denied,
    not_cached,
    loop,
    overloaded,
    name_not_resolved,
    cannot_connect,
    connect_timeout,
    tls_failed,
    response_timeout,
    closed_early,
    bad_response,
  };

  Kind kind = Kind::bad_request;
  /// A sentence for the user. It may quote the network.
  std::string detail;

  static Problem of_request(http::SyntaxError error);

  unsigned status() const;
  /// Its error type in Proxy-Status (RFC 9209).
  std::string_view error_type() const;
  /// Whether the way upstream failed, so that any request for the same thing would have.
  bool is_upstream_failure() const { return kind >= Kind::name_not_resolved; }
  /// Whether it concerns the origin as a whole, and not one URL.
  bool is_about_origin() const { return is_upstream_failure() && kind <= Kind::tls_failed; }
};

std::string_view name_of(Problem::Kind kind);

}  // namespace translucent::cache
