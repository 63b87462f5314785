#include "cli/invocation.h"

#include <algorithm>

namespace translucent::cli {

Invocation::Invocation(std::string_view form, std::string_view summary, Arguments arguments)
    : form_{form}, summary_{summary}, arguments_{arguments.begin(), arguments.end()} {
  if (const auto end = std::ranges::find(arguments_, "--"); end != arguments_.end()) {
    after_options_.assign(end + 1, arguments_.end());
    arguments_.erase(end, arguments_.end());
  }
  std::ranges::replace(arguments_, "-i", "--interface");  // As for tcpdump.
  options_.add_operands(operands_);
}

void Invocation::offer_json() {
  options_.add_switch("json", "print JSON, for scripts", wants_json_);
}

void Invocation::read_defaults_from(const std::string& file) {
  if (std::error_code unknown; std::filesystem::exists(file, unknown)) {
    arguments_.insert(arguments_.begin(), {"--config", file});
  }
}

std::vector<std::string> Invocation::read(std::size_t least, std::size_t most) {
  if (valid(options_.read(arguments_)) != Command::run) {
    std::string usage{form_};
    usage.insert(std::min(usage.find(" -- "), usage.size()), " [OPTION]...");
    fmt::print("Usage: translucent {}\nThis will {}.\n\n{}", usage, summary_, options_.help());
    throw HelpWasShown{};
  }
  operands_.insert(operands_.end(), after_options_.begin(), after_options_.end());
  if (operands_.size() < least || operands_.size() > most) {
    throw UsageError{error("usage: translucent {}; see --help", form_)};
  }
  return operands_;
}

}  // namespace translucent::cli
