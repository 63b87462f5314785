// What every `main` has in common.
#pragma once

#include <algorithm>
#include <functional>
#include <string_view>

#include "common/config/options.h"
#include "common/daemon/log.h"
#include "common/error.h"

namespace translucent {

std::string_view version();

/// Runs `body` and returns its exit code. An exception becomes one line on stderr, and 2 for a `UsageError` or else 1.
int run_program(std::string_view name, int argc, const char* const* argv, const std::function<int(Arguments)>& body);

/// Prints the answer to any command but `Command::run`.
void answer(Command command, std::string_view name, std::string_view summary, const Options& options);

Options with_log_level(Options options, log::Level& level);

std::vector<std::string> warnings_of(const auto& config, const Options& options) {
  std::vector<std::string> warnings = options.warnings();
  if constexpr (requires { config.warnings(); }) std::ranges::move(config.warnings(), std::back_inserter(warnings));
  return warnings;
}

/// The `main` of a daemon. `Config` has `Options options()`, which declares options that fill it, and
/// `Result<> finish()`, which reads the files that they name and checks them as a whole. It may have `warnings()`, and
/// a `check_files()` that finds what would fail at the start. `serve` gets the configuration and a function that loads
/// it afresh.
template <class Config>
int run_daemon(std::string_view name, std::string_view summary, int argc, const char* const* argv, auto serve) {
  return run_program(name, argc, argv, [&](Arguments arguments) {
    const auto load = [arguments]() -> Result<Config> {
      try {
        Config config;
        log::Level level{};
        const Options options = with_log_level(config.options(), level);
        if (const auto read = options.read(arguments); !read) return read.error();
        if (const auto finished = config.finish(); !finished) return finished.error();
        log::set_level(level);
        for (const std::string& warning : warnings_of(config, options)) log::warning("{}", warning);
        return config;
      } catch (const std::exception& failure) {
        return Error{failure.what()};  // Whatever a file holds, a reload must not end the daemon.
      }
    };
    Config config;
    log::Level level{};
    const Options options = with_log_level(config.options(), level);
    const Command command = valid(options.read(arguments));
    if (command == Command::run || command == Command::check_config) {
      valid(config.finish());
      log::set_level(level);
      for (const std::string& warning : warnings_of(config, options)) log::warning("{}", warning);
    }
    if constexpr (requires { config.check_files(); }) {
      if (command == Command::check_config) valid(config.check_files());
    }
    if (command == Command::run) {
      serve(std::move(config), load);
    } else {
      answer(command, name, summary, options);
    }
    return 0;
  });
}

}  // namespace translucent
