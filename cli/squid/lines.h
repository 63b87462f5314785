// The lines of a squid.conf as Squid sees them: joined, with includes followed and if-blocks decided.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "common/result.h"

namespace translucent::cli::squid {

/// All that the importer asks of the file system.
struct Files {
  std::function<Result<std::string>(const std::string& path)> read;
  /// The paths that match a shell pattern, in order.
  std::function<std::vector<std::string>(const std::string& pattern)> find;
};

/// `files`, but failing once so much has been read that the config must be naming files over and over.
Files bounded(Files files);

using Words = std::span<const std::string>;

struct Line {
  /// Counted over all files.
  std::size_t number = 0;
  std::string place;
  std::string directive;
  std::vector<std::string> words;
  /// False under a condition that only the running Squid could decide.
  bool is_certain = true;
  /// Why the lines that this one stands for are unknown, if they are.
  std::string gap;

  bool has(std::string_view word) const;
  /// Its start, without any password.
  std::string shown() const;
};

std::vector<Line> read_lines(std::string_view content, const std::string& name, const Files& files);

/// The values in a list's file: one a line, even if it holds spaces.
std::vector<std::string> list_values(std::string_view content);

/// Enough of `text` to find it by.
std::string start_of(std::string_view text);

}  // namespace translucent::cli::squid
