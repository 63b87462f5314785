#pragma once

#include <fmt/format.h>

#include <map>

#include "cli/squid/lines.h"

namespace translucent::cli::squid {

/// What became of a line that was not simply carried over, from the least grave.
enum class Fate {
  no_effect,
  left_out,
  /// It decided who gets what, and cannot be said exactly.
  restriction,
};

/// Squid's lines, and the config that is being made of them. Each part of the importer takes its own directives.
class Draft {
 public:
  struct Note {
    Fate fate = Fate::no_effect;
    std::string reason;
  };

  explicit Draft(std::vector<Line> lines);

  /// The lines with these directives, in order. A line of which Squid's use is uncertain is noted as that.
  std::vector<const Line*> take(std::initializer_list<std::string_view> directives);
  /// The same, less the uncertain ones.
  std::vector<const Line*> take_certain(std::initializer_list<std::string_view> directives);
  std::vector<const Line*> untaken() const;
  const std::vector<Line>& lines() const { return lines_; }

  void set(std::string_view key, std::string_view value) { settings.push_back(fmt::format("{} = {}", key, value)); }
  /// The gravest note on a line is kept.
  void note(const Line& line, Fate fate, std::string_view reason);
  /// For a line that might have refused any request.
  void refuse_all(const Line& line, std::string_view reason);

  std::vector<std::string> settings;
  std::vector<std::string> remarks;
  std::vector<std::string> warnings;
  /// By the line's number.
  std::map<std::size_t, Note> notes;
  bool refuses_all = false;

 private:
  std::vector<Line> lines_;
  std::vector<bool> is_taken_;
};

std::string joined(const auto& words, std::string_view separator) {
  return fmt::format("{}", fmt::join(words, separator));
}

/// Whether `word` is one of the words in `list`, which has a space between them.
bool is_among(std::string_view word, std::string_view list);

}  // namespace translucent::cli::squid
