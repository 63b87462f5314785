// Ranges of a file that is not stored, by curl, through the cache and without it.
//
//   cache ════ origin        100 ms there and back, and 300 Mbit/s. curl runs on the cache's host.
#include "bench/harness.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"

namespace translucent::bench {
namespace {

using testbed::Testbed;

constexpr double least_share_of_direct_speed = 0.9;

struct RangePlan {
  std::string program;
  unsigned rounds = 0;

  Options options() {
    Options options;
    options.add({"program", "PROGRAM", "the cache", "translucent-cache"}, program, parse_text);
    options.add({"rounds", "N", "how often", "7"}, rounds, CountParser{1, 99});
    return options;
  }
};

/// In seconds, by curl's own clock. The cache is new, so that it has no connection yet, as curl has none.
double time_range(const Testbed& net, const std::string& program, std::string_view range, bool uses_cache) {
  const auto log = net.file("cache.log");
  std::filesystem::remove(log);
  const testbed::Process cache = net.site().spawn("cache", {program}, log);
  if (!testbed::comes_to_log(log, "ready")) fail("the cache did not start: {}", testbed::read_log(log));

  const std::string path = "/file?size=16M";
  const std::string output = net.file("output");
  const std::string seconds =
      net.shell("cache", fmt::format("curl -sSf -w '%{{time_total}}' -o {} -r {} {} 'http://origin{}'", output, range,
                                     uses_cache ? "--proxy 127.0.0.1:3128" : "", path));
  const std::string received = testbed::read_log(output);
  if (received.empty() ||
      received != testbed::Origin::body(path).substr(std::stoul(std::string{range}), received.size())) {
    fail("the bytes of {} are wrong", range);
  }
  return std::stod(seconds);
}

int time_ranges(RangePlan plan) {
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  const Testbed net{valid(testbed::Topology::parse(
      "host cache\norigin origin\nlink cache origin\nshape origin cache round-trip=100ms rate=300mbit"))};
  // Or each connection would begin with what the one before it had learnt.
  for (const char* node : {"cache", "origin"}) net.sysctl(node, "net.ipv4.tcp_no_metrics_save", "1");

  bool is_met = true;
  fmt::print("{:<20}{:>12}{:>12}{:>26}\n", "Range of 16 MiB", "Direct, s", "Cache, s", "Share of the direct speed");
  for (const char* range : {"1000-", "9400000-9400999"}) {
    std::vector<std::array<double, 3>> rounds;
    for (unsigned round = 0; round < plan.rounds; ++round) {
      const double direct = time_range(net, plan.program, range, false);
      const double cached = time_range(net, plan.program, range, true);
      rounds.push_back({direct / cached, direct, cached});
    }
    std::ranges::sort(rounds);
    const auto [share, direct, cached] = rounds[rounds.size() / 2];
    fmt::print("{:<20}{:>12.2f}{:>12.2f}{:>26.2f}\n", range, direct, cached, share);
    is_met = is_met && share >= least_share_of_direct_speed;
  }
  return is_met ? 0 : 1;
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) {
  return translucent::run_plan("range_speed", "Times ranges over a long link, through the cache and without it.", argc,
                               argv, translucent::bench::time_ranges);
}
