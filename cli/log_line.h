#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace translucent::cli {

/// One request in an access log. It points into the line's text.
struct LogLine {
  /// In seconds since 1970.
  std::uint32_t time = 0;
  std::string_view result;
  std::uint64_t bytes = 0;
  std::string_view method;
  std::string_view url;
  /// "HIERARCHY[/PEER]"
  std::string_view way;

  /// In Squid's native, common or combined format, with or without what syslog puts before it.
  static std::optional<LogLine> parse(std::string_view text);
};

/// For a file that starts so and cannot be read as a log: what it is, and a command that turns it into one.
struct UnreadEncoding {
  std::string_view name;
  std::string_view decoder;

  static std::optional<UnreadEncoding> of(std::string_view start);
};

}  // namespace translucent::cli
