#include "cli/log_line.h"

#include <array>
#include <ctime>
#include <span>

#include "common/text.h"

namespace translucent::cli {
namespace {

using LogFields = std::span<const std::string_view>;

constexpr std::size_t max_fields_of_syslog = 8;

// TIME ELAPSED CLIENT RESULT/STATUS BYTES METHOD URL USER HIERARCHY/PEER TYPE
std::optional<LogLine> parse_native(LogFields fields) {
  if (fields.size() < 9) return std::nullopt;
  const auto time = parse_number<std::uint32_t>(cut(fields[0], '.').first);
  const auto bytes = parse_number<std::uint64_t>(fields[4]);
  const auto [result, status] = cut(fields[3], '/');
  if (!time || !bytes || !parse_number<unsigned>(status)) return std::nullopt;
  return LogLine{*time, result, *bytes, fields[5], fields[6], fields[8]};
}

/// "[14/Nov/2023:22:13:20" and "+0100]"
std::optional<std::uint32_t> parse_common_time(std::string_view date, std::string_view zone) {
  std::tm parts{};
  const std::string text = std::string{date}.append(" ").append(zone);
  const char* const end = strptime(text.c_str(), "[%d/%b/%Y:%H:%M:%S %z]", &parts);
  if (end != text.c_str() + text.size()) return std::nullopt;
  const std::int64_t offset = parts.tm_gmtoff;  // timegm clears it.
  const std::int64_t time = timegm(&parts) - offset;
  return std::in_range<std::uint32_t>(time) ? std::optional<std::uint32_t>{time} : std::nullopt;
}

// CLIENT IDENT USER [DATE ZONE] "METHOD URL VERSION" STATUS BYTES ["REFERER" "AGENT"] RESULT:HIERARCHY
std::optional<LogLine> parse_common(LogFields fields) {
  if (fields.size() < 11 || !fields[5].starts_with('"') || !fields[7].ends_with('"')) return std::nullopt;
  const auto time = parse_common_time(fields[3], fields[4]);
  const auto bytes = parse_number<std::uint64_t>(fields[9] == "-" ? "0" : fields[9]);
  const auto [result, way] = cut(fields.back(), ':');
  // A web server's log has no result, and so says nothing of hits.
  if (!time || !bytes || !parse_number<unsigned>(fields[8]) || way.empty() || way.ends_with('"')) return std::nullopt;
  return LogLine{*time, result, *bytes, fields[5].substr(1), fields[6], way};
}

}  // namespace

std::optional<LogLine> LogLine::parse(std::string_view text) {
  const auto fields = split(text, " \t\r\n");
  for (std::size_t start = 0; start < fields.size() && start <= max_fields_of_syslog; ++start) {
    // What syslog adds ends with "PROGRAM:", or in RFC 5424 with "-".
    if (start > 0 && !fields[start - 1].ends_with(':') && fields[start - 1] != "-") continue;
    const LogFields rest = LogFields{fields}.subspan(start);
    if (const auto line = parse_native(rest)) return line;
    if (const auto line = parse_common(rest)) return line;
  }
  return std::nullopt;
}

std::optional<UnreadEncoding> UnreadEncoding::of(std::string_view start) {
  constexpr std::array<std::pair<std::string_view, UnreadEncoding>, 7> marks{{
      {"\xfd\x37zXZ", {"compressed with xz", "xzcat"}},
      {"BZh", {"compressed with bzip2", "bzcat"}},
      {"\x28\xb5\x2f\xfd", {"compressed with zstd", "zstdcat"}},
      {"\x04\x22\x4d\x18", {"compressed with lz4", "lz4cat"}},
      {"PK\x03\x04", {"a zip archive", "unzip -p"}},
      {"\xff\xfe", {"in UTF-16", "iconv -f UTF-16 -t UTF-8"}},
      {"\xfe\xff", {"in UTF-16", "iconv -f UTF-16 -t UTF-8"}},
  }};
  for (const auto& [mark, encoding] : marks) {
    if (start.starts_with(mark)) return encoding;
  }
  // Without a mark, UTF-16 shows by the zero half of each character. A log that was truncated in use starts with zeros.
  if (start.size() < 4 || (start[0] == 0) == (start[1] == 0)) return std::nullopt;
  if (start[1] == 0 && start[3] == 0) return UnreadEncoding{"in UTF-16", "iconv -f UTF-16LE -t UTF-8"};
  if (start[0] == 0 && start[2] == 0) return UnreadEncoding{"in UTF-16", "iconv -f UTF-16BE -t UTF-8"};
  return std::nullopt;
}

}  // namespace translucent::cli
