#pragma once

#include "common/config/options.h"
#include "common/error.h"

namespace translucent::cli {

/// The exit code of a command that worked, and whose answer is no: not stored, no cache, no holder, something left out.
inline constexpr int exit_negative = 3;

/// Thrown once a command's help has been printed.
struct HelpWasShown {};

/// One command's arguments.
class Invocation {
 public:
  /// `form` is as in "trace URL".
  Invocation(std::string_view form, std::string_view summary, Arguments arguments);

  Options& options() { return options_; }
  /// Declares `--json`.
  void offer_json();
  bool wants_json() const { return wants_json_; }

  /// As `--config FILE`, if there is such a file.
  void read_defaults_from(const std::string& file);

  /// Fills the options' variables, and returns the other words. Throws unless there are from `least` to `most`.
  std::vector<std::string> read(std::size_t least, std::size_t most);

 private:
  std::string_view form_;
  std::string_view summary_;
  std::vector<std::string> arguments_;
  std::vector<std::string> after_options_;  ///< After "--".
  Options options_;
  std::vector<std::string> operands_;
  bool wants_json_ = false;
};

}  // namespace translucent::cli
