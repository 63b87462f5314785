#include "common/daemon/program.h"

#include "common/secrets.h"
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
    fmt::print(stderr, "{}: {}\n", name, printable(without_passwords(failure.what())));
    return dynamic_cast<const UsageError*>(&failure) != nullptr ? 2 : 1;
  }
}

Options with_log_level(Options options, log::Level& level) {
  options.add({"log-level", "debug|info|warning", "the least that is logged on stderr", "info"}, level,
              log::parse_level);
  options.add_hint({"debug", "verbose", "-v", "-d", "-vv"}, "for more in the log, write --log-level debug");
  options.add_hint({"quiet", "silent", "-q"}, "for less in the log, write --log-level warning");
  options.add_hint({"daemon", "foreground", "pid-file", "log-file"},
                   "it always stays in the foreground, and logs to stderr");
  return options;
}

void answer(Command command, std::string_view name, std::string_view summary, const Options& options) {
  if (command == Command::help) fmt::print("Usage: {} [OPTION]...\n{}\n\n{}", name, summary, options.help());
  if (command == Command::version) fmt::print("{} {}\n", name, version());
  if (command == Command::check_config) fmt::print("{}: the configuration is valid\n", name);
}

}  // namespace translucent
