#include "cache/message/problem.h"

#include <fmt/core.h>

namespace translucent::cache {
namespace {

using Kind = Problem::Kind;

struct Description {
  std::string_view name;
  unsigned status;
  std::string_view error_type;
};

Description describe(Kind kind) {
  switch (kind) {
    case Kind::bad_request: return {"bad_request", 400, "http_request_error"};
    case Kind::url_too_long: return {"url_too_long", 414, "http_request_error"};
    case Kind::head_too_large: return {"head_too_large", 431, "http_request_error"};
    case Kind::unsupported_version: return {"unsupported_version", 505, "http_request_error"};
    case Kind::unsupported_coding: return {"unsupported_coding", 501, "http_request_error"};
    case Kind::slow_client: return {"slow_client", 408, "http_request_error"};
    case Kind::client_denied: return {"client_denied", 403, "http_request_denied"};
    case Kind::login_needed: return {"login_needed", 407, "http_request_denied"};
    case Kind::too_many_logins: return {"too_many_logins", 429, "http_request_denied"};
    case Kind::destination_denied: return {"destination_denied", 403, "destination_ip_prohibited"};
    case Kind::not_cached: return {"not_cached", 504, "proxy_internal_response"};
    case Kind::loop: return {"loop", 508, "proxy_loop_detected"};
    case Kind::misdirected: return {"destination_denied", 421, "http_request_denied"};
    case Kind::overloaded: return {"overloaded", 503, "connection_limit_reached"};
    case Kind::disk_failed: return {"disk_failed", 503, "proxy_internal_error"};
    case Kind::name_timeout: return {"name_not_resolved", 504, "dns_timeout"};
    case Kind::name_not_resolved: return {"name_not_resolved", 502, "dns_error"};
    case Kind::cannot_connect: return {"cannot_connect", 502, "destination_unavailable"};
    case Kind::connection_refused: return {"cannot_connect", 502, "connection_refused"};
    case Kind::no_route: return {"cannot_connect", 502, "destination_ip_unroutable"};
    case Kind::parent_cannot_connect: return {"cannot_connect", 502, "destination_unavailable"};
    case Kind::connect_timeout: return {"connect_timeout", 504, "connection_timeout"};
    case Kind::no_peer_key:
    case Kind::tls_failed: return {"tls_failed", 502, "tls_protocol_error"};
    case Kind::unknown_issuer:
    case Kind::bad_certificate: return {"tls_failed", 502, "tls_certificate_error"};
    case Kind::tls_alert: return {"tls_failed", 502, "tls_alert_received"};
    case Kind::response_timeout: return {"response_timeout", 504, "http_response_timeout"};
    case Kind::closed_early: return {"closed_early", 502, "connection_terminated"};
    case Kind::offline: return {"offline", 504, "destination_unavailable"};
    case Kind::rate_limited: return {"rate_limited", 429, "destination_unavailable"};
    case Kind::removed: return {"removed", 404, "destination_not_found"};
    case Kind::response_head_cut_short: return {"closed_early", 502, "http_response_incomplete"};
    case Kind::response_head_too_large: return {"bad_response", 502, "http_response_header_section_size"};
    case Kind::response_coding: return {"bad_response", 502, "http_response_transfer_coding"};
    case Kind::parent_refuses: return {"bad_response", 502, "http_request_denied"};
    case Kind::no_token: return {"no_token", 502, "destination_unavailable"};
    case Kind::wrong_digest: return {"wrong_digest", 502, "http_protocol_error"};
    case Kind::bad_response: return {"bad_response", 502, "http_protocol_error"};
  }
  return {"unknown", 500, "proxy_internal_error"};
}

Kind kind_of(http::SyntaxError error) {
  switch (error) {
    case http::SyntaxError::url_too_long: return Kind::url_too_long;
    case http::SyntaxError::head_too_large: return Kind::head_too_large;
    case http::SyntaxError::unsupported_version: return Kind::unsupported_version;
    case http::SyntaxError::unsupported_coding: return Kind::unsupported_coding;
    default: return Kind::bad_request;
  }
}

}  // namespace

Problem Problem::of_request(http::SyntaxError error) {
  return {kind_of(error), fmt::format("The request is refused because {}.", http::describe(error))};
}

Problem Problem::of_offline_cache(std::string_view host) {
  return {Kind::offline, fmt::format("Nothing usable is stored, and with --offline this cache does not ask {}.", host)};
}

Problem Problem::of_rate_limit(std::string_view host, std::chrono::seconds retry_after) {
  return {Kind::rate_limited, fmt::format("{} has answered that it gets too many requests.", host), retry_after};
}

Problem Problem::of_response(http::SyntaxError error, const Endpoint& server) {
  const Kind kind = error == http::SyntaxError::head_too_large       ? Kind::response_head_too_large
                    : error == http::SyntaxError::unsupported_coding ? Kind::response_coding
                                                                     : Kind::bad_response;
  return {kind, fmt::format("The response from {} is refused because {}.", server, http::describe(error))};
}

Problem Problem::of_denied_host(std::string_view host) {
  constexpr std::string_view advice = "The operator decides that with --allow-destination and --deny-destination.";
  return {Kind::destination_denied, fmt::format("This cache does not go to {}. {}", host, advice)};
}

unsigned Problem::status() const {
  return describe(kind).status;
}

std::string_view Problem::error_type() const {
  return describe(kind).error_type;
}

std::string_view name_of(Problem::Kind kind) {
  return describe(kind).name;
}

}  // namespace translucent::cache
