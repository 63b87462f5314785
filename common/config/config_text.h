// The one reader of files that people write: configs, cache databases, keys and topologies.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace translucent {

/// More are refused, since each costs far more than its bytes.
inline constexpr std::size_t max_config_lines = 500'000;

/// A message that quotes a long line, without most of that.
std::string shortened(std::string message);

/// A line that says something, trimmed and without its comment.
struct ConfigLine {
  std::string place;  ///< "FILE:LINE"
  std::string text;

  Error locate(const Error& error) const { return {place + ": " + shortened(error.message)}; }
};

/// As UTF-8, from UTF-8 or UTF-16, with or without a byte-order mark.
std::string decoded_text(std::string_view content);

/// It stops one line past `max_config_lines`. It takes what `decoded_text` does, and any line ends. A comment starts at
/// a `#` that begins a word and is not in quotes.
std::vector<ConfigLine> split_config(std::string_view content, std::string_view file_name);

/// The bytes of a file of at most 16 MiB.
Result<std::string> read_small_file(const std::filesystem::path& file);

Result<std::vector<ConfigLine>> read_config(const std::filesystem::path& file);

/// Without the quotes around it, if it has a pair.
std::string_view unquote(std::string_view text);

}  // namespace translucent
