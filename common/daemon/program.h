// What every `main` has in common.
#pragma once

#include <functional>
#include <string_view>

#include "common/config/options.h"
#include "common/error.h"

namespace translucent {

std::string_view version();

/// Runs `body` and returns its exit code. An exception becomes one line on stderr, and 2 for a `UsageError` or else 1.
int run_program(std::string_view name, int argc, const char* const* argv, const std::function<int(Arguments)>& body);

/// Prints the answer to any command but `Command::run`.
void answer(Command command, std::string_view name, std::string_view summary, const Options& options);

/// The `main` of a daemon. `Config` has `Options options()`, which declares options that fill it, and
/// `Result<> finish()`, which reads the files that they name and checks them as a whole. `serve` gets the configuration
/// and a function that loads it afresh.
template <class Config>
int run_daemon(std::string_view name, std::string_view summary, int argc, const char* const* argv, auto serve) {
  return run_program(name, argc, argv, [&](Arguments arguments) {
    const auto load = [arguments]() -> Result<Config> {
      try {
        Config config;
        if (const auto read = config.options().read(arguments); !read) return read.error();
        if (const auto finished = config.finish(); !finished) return finished.error();
        return config;
      } catch (const std::exception& failure) {
        return Error{failure.what()};  // Whatever a file holds, a reload must not end the daemon.
      }
    };

    Config config;
    const Options options = config.options();
    const Command command = valid(options.read(arguments));
    if (command == Command::run || command == Command::check_config) valid(config.finish());
    if (command == Command::run) {
      serve(std::move(config), load);
    } else {
      answer(command, name, summary, options);
    }
    return 0;
  });
}

}  // namespace translucent
