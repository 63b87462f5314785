// The cache beside Debian's nginx, Traffic Server, Varnish and Squid. See docs/reference/performance.md.
//
//   client ── cc ── r1 ──── r2 ── origin        Only a chain uses more than cc.
//                   │       │
//                   c1      c2
#include <deque>

#include "bench/harness.h"
#include "bench/proxies/load.h"
#include "common/error.h"
#include "common/random.h"
#include "common/system/descriptor_limit.h"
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

constexpr std::string_view all_works = "small medium large disk miss connect chain threads idle";

Result<std::string> parse_work(std::string_view name) {
  if (std::ranges::count(split(all_works), name) == 0) return error("'{}' is none of: {}", name, all_works);
  return std::string{name};
}

struct Plan {
  Words works;
  bool is_ours_only = false;
  std::string other_build;
  unsigned rounds = 0;
  Duration time{};

  Options options() {
    Options options;
    options.add_list({"work", "NAME", "what to measure", all_works}, works, parse_work);
    options.add({"rounds", "N", "how often", "25"}, rounds, CountParser{1, 999});
    options.add({"time", "TIME", "for how long each time", "250ms"}, time, parse_duration);
    options.add_switch("ours", "leave the peers out, as for a profile", is_ours_only);
    options.add({"against", "PROGRAM", "compare with another build of translucent-cache instead"}, other_build,
                parse_text);
    return options;
  }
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
  /// Its turns are this many times as long, and as much fewer.
  unsigned stretch = 1;
};

/// A directory beside the programs, since the testbed's own is in memory.
struct Scratch {
  Scratch() { create_directory(path); }
  ~Scratch() { remove_all(path); }

  std::filesystem::path path = fmt::format("{}/../bench/store-{:x}", TRANSLUCENT_PROGRAMS, random_id());
};

std::vector<Contender> every_product(const Plan& plan) {
  if (!plan.other_build.empty()) {
    const Setup other{.program = std::filesystem::absolute(plan.other_build)};
    return {{Product::translucent}, {Product::translucent, other, "The other build"}};
  }
  if (plan.is_ours_only) return {{Product::translucent}};
  return {{Product::translucent}, {Product::nginx}, {Product::traffic_server}, {Product::varnish}, {Product::squid}};
}

/// A contender in a network of its own, on each of `nodes`, of which clients use the last.
struct Lane {
  Lane(const Work& work, Contender contender, const Words& nodes)
      : net{valid(testbed::Topology::parse(nodes.size() == 1 ? one_link : two_routers))} {
    // Not the machine's choice: one that paces, as BBR does, spends more time on its timers than a proxy needs.
    for (const auto& node : net.topology().nodes) net.sysctl(node.name, "net.ipv4.tcp_congestion_control", "reno");
    origin.emplace(Server::origin(net, {work.load.size}));
    contender.setup.has_large_bodies = work.load.size != Load{}.size;
    // nginx always stores files, and sends them fastest from a disk's page cache. It writes them fastest to tmpfs.
    if (work.is_on_disk || (contender.product == Product::nginx && work.load.objects > 0)) {
      contender.setup.disk = scratch.path;
    }
    for (const std::string& node : nodes) {
      servers.push_back(Server::proxy(net, node, contender.product, contender.setup));
      if (!contender.setup.discovers) contender.setup.parent = node;
    }
    warm_up(net, nodes.back(), work.load);
  }

  Scratch scratch;
  Testbed net;
  std::optional<Server> origin;
  std::list<Server> servers;
  std::vector<Speed> rounds;
};

double quartile(std::vector<double> values, std::size_t number) {
  std::ranges::sort(values);
  return values[values.size() * number / 4];
}

double median(std::vector<double> values) {
  return quartile(std::move(values), 2);
}

void print_row(std::string_view name, const Lane& lane, const Lane& ours) {
  const auto each_round = [&](double Speed::*figure, bool as_ratio) {
    std::vector<double> values;
    for (std::size_t round = 0; round < lane.rounds.size(); ++round) {
      values.push_back(as_ratio ? ours.rounds[round].*figure / lane.rounds[round].*figure : lane.rounds[round].*figure);
    }
    return values;
  };
  const auto rate_ratios = each_round(&Speed::requests_per_second, true);
  fmt::print("  {:<32}{:>11.0f}{:>9.2f}{:>13.1f}", name, median(each_round(&Speed::requests_per_second, false)),
             median(each_round(&Speed::p99_in_ms, false)), median(each_round(&Speed::processor_in_us, false)));
  if (&lane != &ours) {
    fmt::print("{:>9.2f} ({:.2f} to {:.2f}){:>9.2f}", median(rate_ratios), quartile(rate_ratios, 1),
               quartile(rate_ratios, 3), median(each_round(&Speed::processor_in_us, true)));
  }
  fmt::print("\n");
}

/// A virtual machine's pace drifts within seconds. So they take short turns, and each ratio is of one round.
void race(const Plan& plan, const Work& work, const std::vector<Contender>& contenders, const Words& nodes = {"cc"}) {
  fmt::print("\n{:<34}{:>11}{:>9}{:>13}{:>24}{:>9}\n", work.title, "Requests/s", "p99 ms", "CPU µs each",
             "Our rate (quartiles)", "Our CPU");
  std::deque<Lane> lanes;
  const std::size_t count = contenders.size();
  const std::size_t rounds = (plan.rounds + work.stretch - 1) / work.stretch;
  for (std::size_t turn = 0; turn < rounds * count; ++turn) {
    // There and back, so that nobody always comes after the same other.
    const std::size_t index = turn / count % 2 == 0 ? turn % count : count - 1 - turn % count;
    try {
      Lane& lane = index < lanes.size() ? lanes[index] : lanes.emplace_back(work, contenders[index], nodes);
      lane.rounds.push_back(measure(lane.net, nodes.back(), lane.servers, work.load, work.stretch * plan.time));
    } catch (const std::runtime_error& failure) {
      fail("{}: {}", contenders[index].name, failure.what());
    }
  }
  for (std::size_t index = 0; index < lanes.size(); ++index) print_row(contenders[index].name, lanes[index], lanes[0]);
  std::fflush(stdout);
}

void weigh_idle_connections(const Plan& plan) {
  constexpr std::size_t count = 10'000;
  fmt::print("\n{:<34}{:>11}{:>11}{:>18}\n", "10,000 idle connections", "MiB before", "MiB with", "Bytes for each");
  for (const Contender& contender : every_product(plan)) {
    Lane lane{{}, contender, {"cc"}};
    const Server& server = lane.servers.front();
    const auto before = static_cast<double>(server.memory());
    const auto streams = open_idle(lane.net, "cc", count);
    std::this_thread::sleep_for(1s);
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
           {"large", "10 MiB hits", {.size = "10M", .connections = 8}, false, 4},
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

int start(Plan plan) {
  if (plan.time < 200ms) throw UsageError{error("--time: wrk needs at least 200ms")};

  raise_descriptor_limit();
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  run(plan);
  return 0;
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) {
  return translucent::run_plan("proxies", "Measures the cache beside nginx, Traffic Server, Varnish and Squid.", argc,
                               argv, translucent::bench::start);
}
