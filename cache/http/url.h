#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace translucent::http {

/// An http or https URL. Scheme and host are normalised. Path and query stay byte for byte as the client wrote them,
/// because servers do tell "+" from "%2B".
struct Url {
  bool secure = false;
  std::string host;  ///< In lower case; an IPv6 address has no brackets.
  std::uint16_t port = 80;
  std::string target = "/";

  /// User info and any fragment are dropped.
  static Result<Url> parse(std::string_view text);
  /// The "host:port" of a CONNECT request.
  static Result<Url> parse_authority(std::string_view text);

  /// On the same origin, as `parse` would read it. `path_and_query` is empty, or starts with '/' or '?'.
  Result<Url> with_target(std::string_view path_and_query) const;
  /// Where a Location field leads from here.
  std::optional<Url> resolve(std::string_view reference) const;

  /// As for a Host field: without the scheme's default port.
  std::string authority() const;
  std::string to_string() const;
  /// As in "https://host/".
  std::string origin() const { return Url{secure, host, port}.to_string(); }
  std::string_view path() const;

  /// Each path that a server may take it for, beginning with itself. Servers differ on whether they resolve "..", on
  /// whether "%2F", "\" and "//" are one slash, and on whether they drop what follows a ";".
  std::vector<Url> readings() const;
  /// In any of those.
  bool has_dot_segments() const;
  /// Without them. Nothing if servers differ on where they lead.
  std::optional<Url> resolved() const;

  /// Whether every server would find it in that directory, which is decoded and ends with a slash.
  bool lies_under(std::string_view directory) const;
  bool has_origin_of(const Url& other) const {
    return secure == other.secure && host == other.host && port == other.port;
  }
  bool operator==(const Url&) const = default;
};

/// Without all that any server could take for one, such as "%2E%2E" and "..;x". Any query stays as it is.
std::string without_dot_segments(std::string_view target);

}  // namespace translucent::http
