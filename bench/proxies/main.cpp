// The cache beside Debian's nginx, Traffic Server, Varnish, Squid and docker-registry. See
// docs/reference/performance.md.
#include <csignal>

#include "bench/harness.h"
#include "bench/proxies/works.h"
#include "common/error.h"
#include "common/system/descriptor_limit.h"
#include "netns-testbed/isolation.h"

namespace translucent::bench {
namespace {

std::vector<Work> all_works() {
  std::vector<Work> works = web_works();
  std::ranges::copy(digest_works(), std::back_inserter(works));
  return works;
}

std::string work_names() {
  testbed::Words names;
  for (const Work& work : all_works()) names.emplace_back(work.name);
  return fmt::format("{}", fmt::join(names, " "));
}

Result<std::string> parse_work(std::string_view name) {
  if (std::ranges::count(all_works(), name, &Work::name) == 0) return error("'{}' is none of: {}", name, work_names());
  return std::string{name};
}

struct CommandLine : Plan {
  Options options() {
    static const std::string every_work = work_names();
    Options options;
    options.add_list({"work", "NAME", "what to measure", every_work}, works, parse_work);
    options.add({"rounds", "N", "how often", "25"}, rounds, CountParser{1, 999});
    options.add({"time", "TIME", "for how long each time", "250ms"}, time, parse_duration);
    options.add_switch("ours", "leave the peers out, as for a profile", is_ours_only);
    options.add({"against", "PROGRAM", "compare with another build of translucent-cache instead"}, other_build,
                parse_text);
    return options;
  }
};

int start(CommandLine plan) {
  if (plan.time < 10ms) throw UsageError{error("--time: a turn needs at least 10ms")};

  std::signal(SIGPIPE, SIG_IGN);
  raise_descriptor_limit();
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  testbed::Words missed;
  for (const Work& work : all_works()) {
    if (std::ranges::count(plan.works, work.name) > 0 && !work.run(plan)) missed.emplace_back(work.name);
  }
  if (!missed.empty()) fmt::print("\nGoals that were missed: {}\n", fmt::join(missed, " "));
  return missed.empty() ? 0 : 1;
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) {
  return translucent::run_plan("proxies",
                               "Measures the cache beside other caches, and exits with 1 if it misses a goal.", argc,
                               argv, translucent::bench::start);
}
