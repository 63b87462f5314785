// What the programs that drive a testbed from a list of options share.
#pragma once

#include "common/daemon/program.h"

namespace translucent {

/// Their `main`. `Plan` has `Options options()`, which declares options that fill it. `--help` runs nothing.
template <class Plan>
int run_plan(std::string_view name, std::string_view summary, int argc, const char* const* argv, int (*body)(Plan)) {
  return run_program(name, argc, argv, [&](Arguments arguments) {
    Plan plan;
    const Options options = plan.options();
    const Command command = valid(options.read(arguments));
    if (command == Command::run) return body(std::move(plan));
    answer(command, name, summary, options);
    return 0;
  });
}

}  // namespace translucent
