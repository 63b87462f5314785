#include "common/daemon/program.h"

#include "common/text.h"

namespace translucent {

std::string_view version() {
  return TRANSLUCENT_VERSION;
}

int run_program(std::string_view name, int argc, const char* const* argv, const std::function<int(Arguments)>& body) {
  try {
    const std::vector<std::string> arguments(argv + 1, argv + argc);
    return body(arguments);
  } catch (const std::exception& failure) {
    fmt::print(stderr, "{}: {}\n", name, printable(failure.what()));
    return dynamic_cast<const UsageError*>(&failure) != nullptr ? 2 : 1;
  }
}

void answer(Command command, std::string_view name, std::string_view summary, const Options& options) {
  if (command == Command::help) fmt::print("Usage: {} [OPTION]...\n{}\n\n{}", name, summary, options.help());
  if (command == Command::version) fmt::print("{} {}\n", name, version());
  if (command == Command::check_config) fmt::print("{}: the configuration is valid\n", name);
}

}  // namespace translucent
