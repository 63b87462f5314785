#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "cache/http/parser.h"
#include "common/address.h"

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
    login_needed,
    too_many_logins,
    destination_denied,
    not_cached,
    loop,
    misdirected,
    overloaded,
    disk_failed,
    name_not_resolved,
    name_timeout,
    cannot_connect,
    connection_refused,
    no_route,
    connect_timeout,
    parent_cannot_connect,
    no_peer_key,
    tls_failed,
    unknown_issuer,
    bad_certificate,
    tls_alert,
    response_timeout,
    closed_early,
    offline,
    rate_limited,
    response_head_cut_short,
    response_head_too_large,
    response_coding,
    parent_refuses,
    no_token,
    wrong_digest,
    removed,
    bad_response,
  };

  Kind kind = Kind::bad_request;
  /// A sentence for the user. It may quote the network.
  std::string detail;
  /// For `rate_limited`.
  std::chrono::seconds retry_after{};

  static Problem of_request(http::SyntaxError error);
  static Problem of_response(http::SyntaxError error, const Endpoint& server);
  static Problem of_denied_host(std::string_view host);
  static Problem of_offline_cache(std::string_view host);
  static Problem of_rate_limit(std::string_view host, std::chrono::seconds retry_after);

  unsigned status() const;
  /// Its error type in Proxy-Status (RFC 9209).
  std::string_view error_type() const;
  /// Whether the way upstream failed, so that any request for the same thing would have.
  bool is_upstream_failure() const { return kind >= Kind::name_not_resolved; }
  /// Whether it concerns the origin as a whole, and not one URL.
  bool is_about_origin() const { return is_upstream_failure() && kind <= Kind::tls_alert; }
  /// Whether no connection came about.
  bool is_failure_to_connect() const { return is_upstream_failure() && kind <= Kind::parent_cannot_connect; }
  /// Whether the origin said nothing at all, or may not be asked, as opposed to saying something wrong.
  bool is_origin_offline() const {
    return is_failure_to_connect() || (kind >= Kind::response_timeout && kind <= Kind::rate_limited);
  }
};

/// As counters and Cache-Status have it. Kinds that differ only in their error type share one.
std::string_view name_of(Problem::Kind kind);

}  // namespace translucent::cache
