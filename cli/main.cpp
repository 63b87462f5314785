#include <algorithm>

#include "cli/cfp.h"
#include "common/program.h"

namespace translucent::cli {
namespace {

constexpr std::string_view usage = R"(Usage: translucent COMMAND [OPTION]...
Looks at and steers the Translucent daemons on this host.

  cfp status    show the cluster as this member sees it
  cfp resign    hand the cluster address over, and hold it only if no other member can
  cfp resume    undo that

  --admin ADDR:PORT    the daemon's admin address (default: 127.0.0.1:9131)
  --json               print the status as JSON
  --help, --version

Exit codes: 0 done, 1 refused or unreachable, 2 bad usage. 'cfp status' exits with 3 if no holder is heard.
)";

int dispatch(Arguments arguments) {
  const auto has = [&](std::string_view word) { return std::ranges::count(arguments, word) > 0; };
  if (has("--help") || has("-h")) {
    fmt::print("{}", usage);
  } else if (has("--version")) {
    fmt::print("translucent {}\n", version());
  } else if (arguments.size() >= 2 && arguments[0] == "cfp") {
    return run_cfp(arguments[1], arguments.subspan(2));
  } else {
    throw UsageError{error("give a command, such as 'cfp status'; see --help")};
  }
  return 0;
}

}  // namespace
}  // namespace translucent::cli

int main(int argc, char** argv) {
  return translucent::run_program("translucent", argc, argv, translucent::cli::dispatch);
}
