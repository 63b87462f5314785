// The cache beside Debian's nginx, Traffic Server, Varnish and Squid. See docs/performance.md.
//
//   client ── cc ── r1 ──── r2 ── origin        Only a chain uses more than cc.
//                   │       │
//                   c1      c2
#include <sys/resource.h>

#include "bench/proxies/load.h"
#include "common/error.h"
#include "common/options.h"
#include "common/program.h"
#include "common/random.h"
#include "common/text.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"

namespace translucent::bench {
namespace {

using testbed::Testbed;
using testbed::Words;

constexpr std::string_view one_link = R"(
    host client
    host cc
    host origin
    link client cc origin)";

constexpr std::string_view two_routers = R"(
    host client
    host cc
    agent r1 --cache {c1} --probe-interval 0
    agent r2 --cache {c2} --probe-interval 0
    host c1
    host c2
    host origin
    link client cc r1
    link r1 c1
    link r1 r2
    link r2 c2
    link r2 origin 198.51.100.0/24)";

struct Plan {
  Words works;
  bool is_ours_only = false;
  unsigned rounds = 0;
  Duration time{};
};

struct Contender {
  Product product;
  Setup setup;
  std::string name{name_of(product)};
};

struct Work {
  std::string name;
  std::string title;
  Load load;
  bool is_on_disk = false;
};

/// A directory beside the programs, since the testbed's own is in memory.
struct Scratch {
  Scratch() { create_directory(path); }
  ~Scratch() { remove_all(path); }

  std::filesystem::path path = fmt::format("{}/../bench/store-{:x}", TRANSLUCENT_PROGRAMS, random_id());
};

std::vector<Contender> every_product(const Plan& plan) {
  if (plan.is_ours_only) return {{Product::translucent}};
  return {{Product::translucent}, {Product::nginx}, {Product::traffic_server}, {Product::varnish}, {Product::squid}};
}

/// Starts the contender on each of `nodes`, of which clients use the last, and measures it once.
Speed run_once(Testbed& net, const Plan& plan, const Work& work, Contender contender, const Words& nodes) {
  const Scratch scratch;
  if (work.is_on_disk) contender.setup.disk = scratch.path;
  std::list<Server> servers;
  for (const std::string& node : nodes) {
    servers.push_back(Server::proxy(net, node, contender.product, contender.setup));
    if (!contender.setup.discovers) contender.setup.parent = node;
  }
  try {
    warm_up(net, nodes.back(), work.load);
    return measure(net, nodes.back(), servers, work.load, plan.time);
  } catch (const std::runtime_error& failure) {
    fail("{}, {}: {}", work.title, contender.name, failure.what());
  }
}

double median(std::vector<Speed> runs, double Speed::*figure) {
  std::ranges::sort(runs, {}, figure);
  return runs[runs.size() / 2].*figure;
}

/// They take turns, so that a change in the machine's pace falls on all of them.
void race(const Plan& plan, const Work& work, const std::vector<Contender>& contenders, const Words& nodes = {"cc"}) {
  Testbed net{valid(testbed::Topology::parse(nodes.size() == 1 ? one_link : two_routers))};
  const Server origin = Server::origin(net, {work.load.size});
  std::vector<std::vector<Speed>> runs(contenders.size());
  for (std::size_t turn = 0; turn < plan.rounds * runs.size(); ++turn) {
    runs[turn % runs.size()].push_back(run_once(net, plan, work, contenders[turn % runs.size()], nodes));
  }

  constexpr auto rate = &Speed::requests_per_second;
  constexpr auto processor = &Speed::processor_in_us;
  fmt::print("\n{:<34}{:>11}{:>8}{:>9}{:>12}{:>12}{:>10}\n", work.title, "Requests/s", "Spread", "p99 ms", "CPU µs each",
             "Ours: rate", "CPU");
  for (std::size_t index = 0; index < runs.size(); ++index) {
    const auto& own = runs[index];
    const auto [slowest, fastest] = std::ranges::minmax(own, {}, rate);
    fmt::print("  {:<32}{:>11.0f}{:>7.0f}%{:>9.2f}{:>12.1f}{:>11.2f}x{:>9.2f}x\n", contenders[index].name,
               median(own, rate), 100 * (fastest.*rate - slowest.*rate) / median(own, rate),
               median(own, &Speed::p99_in_ms), median(own, processor), median(runs[0], rate) / median(own, rate),
               median(runs[0], processor) / median(own, processor));
  }
  std::fflush(stdout);
}

void weigh_idle_connections(const Plan& plan) {
  constexpr std::size_t count = 10'000;
  Testbed net{valid(testbed::Topology::parse(one_link))};
  const Server origin = Server::origin(net, {Load{}.size});
  fmt::print("\n{:<34}{:>11}{:>11}{:>18}\n", "10,000 idle connections", "MiB before", "MiB with", "Bytes for each");
  for (const Contender& contender : every_product(plan)) {
    const Server server = Server::proxy(net, "cc", contender.product, contender.setup);
    warm_up(net, "cc", {});
    const auto before = static_cast<double>(server.memory());
    const auto streams = open_idle(net, "cc", count);
    std::this_thread::sleep_for(plan.time);
    const auto with = static_cast<double>(server.memory());
    fmt::print("  {:<32}{:>11.1f}{:>11.1f}{:>18.0f}\n", contender.name, before / mebibyte, with / mebibyte,
               (with - before) / count);
  }
}

void run(const Plan& plan) {
  const auto is_wanted = [&](std::string_view name) { return std::ranges::count(plan.works, name) > 0; };
  for (const Work& work : std::initializer_list<Work>{
           {"small", "1 KiB hits"},
           {"medium", "100 KiB hits", {.size = "100K"}},
           {"large", "10 MiB hits", {.size = "10M", .connections = 8}},
           {"disk", "1 KiB disk hits", {.objects = 10'000}, true},
           {"miss", "1 KiB misses", {.objects = 0}},
           {"connect", "A connection for each hit", {.keeps_alive = false}},
       }) {
    if (is_wanted(work.name)) race(plan, work, every_product(plan));
  }
  if (is_wanted("chain")) {
    race(plan, {"chain", "A miss through three caches", {.objects = 0}},
         {{Product::translucent, {.discovers = true}, "Translucent, remembered hops"},
          {Product::translucent, {}, "Translucent, fixed parents"},
          {Product::squid}},
         {"c2", "c1", "cc"});
  }
  if (is_wanted("threads")) {
    race(plan, {"threads", "1 KiB hits, sharing wrk's core"},
         {{Product::translucent, {.uses_both_cores = true}, "Translucent, 2 threads"},
          {Product::translucent, {}, "Translucent, 1 thread"}});
  }
  if (is_wanted("idle")) weigh_idle_connections(plan);
}

int start(Arguments arguments) {
  constexpr std::string_view all = "small medium large disk miss connect chain threads idle";
  const auto parse_work = [all](std::string_view name) -> Result<std::string> {
    if (std::ranges::count(split(all), name) == 0) return error("'{}' is none of: {}", name, all);
    return std::string{name};
  };
  Plan plan;
  Options options;
  options.add_list({"work", "NAME", "what to measure", all}, plan.works, parse_work);
  options.add({"rounds", "N", "how often", "3"}, plan.rounds, CountParser{1, 99});
  options.add({"time", "TIME", "for how long each time", "3s"}, plan.time, parse_duration);
  options.add_switch("ours", "leave the peers out, as for a profile", plan.is_ours_only);
  valid(options.read(Words{arguments.begin(), arguments.end()}));
  if (plan.time < 1s) throw UsageError{error("--time: wrk runs for at least 1s")};

  rlimit descriptors{};
  getrlimit(RLIMIT_NOFILE, &descriptors);
  descriptors.rlim_cur = descriptors.rlim_max;
  setrlimit(RLIMIT_NOFILE, &descriptors);
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  run(plan);
  return 0;
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) {
  return translucent::run_program("proxies", argc, argv, translucent::bench::start);
}
