// The soak: clients check every byte that they get through the Figure 1 network, while a seeded schedule breaks it.
//
//   Clients ──> Network ──> Origins      Habit makes each request, `judge` rules on its response, and Record counts
//                ^     ^
//         Schedule     Audit             faults; memory and descriptors
#include <future>

#include "bench/harness.h"
#include "common/random.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"
#include "tests/soak/audit.h"
#include "tests/soak/clients.h"
#include "tests/soak/origins.h"
#include "tests/soak/pulls.h"

namespace translucent::soak {
namespace {

constexpr Duration sampling_interval = 250ms;
constexpr Duration progress_interval = 10s;
constexpr unsigned problems_to_give_up = 50;
constexpr std::uint64_t memory_allowance = mebibyte;
constexpr std::size_t log_tail_size = 2000;

struct Settings {
  unsigned seed = static_cast<unsigned>(random_id() % 1'000'000);
  unsigned requests = 0;
  unsigned faults = 0;
  Duration time_limit{};
  unsigned spoil_every = 0;
  std::filesystem::path logs;
  bool is_brief = false;
  bool is_verbose = false;

  Options options() {
    const CountParser any{0, 1'000'000'000};
    Options all;
    all.add({"seed", "N", "repeat the faults, and each client's requests, of an earlier run"}, seed, any);
    all.add({"requests", "N", "go on until there have been so many requests", "1000000"}, requests, any);
    all.add({"faults", "N", "and so many faults, which come about one a second", "216"}, faults, any);
    all.add({"time-limit", "TIME", "fail if that takes longer", "20m"}, time_limit, parse_duration);
    all.add_switch("brief", "leave out the checks that need a long run: memory, sockets and resumption", is_brief);
    all.add_switch("verbose", "print each fault and each excused response", is_verbose);
    all.add({"logs", "DIRECTORY", "copy the daemons' logs there"}, logs, parse_text);
    all.add({"spoil-every", "N", "have the origins spoil one body in N, to see the soak fail"}, spoil_every, any);
    return all;
  }
};

class Soak {
 public:
  explicit Soak(const Settings& settings) : settings_{settings} {}

  bool run() {
    noting_problems([this] {
      apply_load();
      record_.say("the load has ended; waiting for the daemons to come to rest");
      if (!settings_.is_brief) audit_.judge_memory(memory_allowance);
      audit_.judge_rest(!settings_.is_brief);
    });
    record_.print_counts();
    noting_problems([this] { report_on_first_cache(); });
    audit_.print();
    for (const std::string& daemon : network_.daemons()) noting_problems([&] { network_.stop(daemon); });
    hand_over_logs();
    fmt::print("\n{}: {} problems with --seed {}\n", record_.problems() == 0 ? "PASSED" : "FAILED", record_.problems(),
               settings_.seed);
    return record_.problems() == 0;
  }

 private:
  void noting_problems(const std::function<void()>& work) {
    try {
      work();
    } catch (const std::exception& problem) {
      record_.add_problem(problem.what());
    }
  }

  void apply_load() {
    const Endpoint proxy{network_.testbed().address(first_cache), testbed::Testbed::proxy_port};
    const Endpoint other_proxy{network_.testbed().address(second_site), proxy.port};
    const Clients clients{network_.testbed().site(), proxy, other_proxy, settings_.seed, record_};
    const Pullers pullers{network_.testbed().site(), proxy, registry_, settings_.seed, record_};
    std::list<std::future<void>> faults;  // Its destructor waits for them, under load.
    Schedule schedule{settings_.seed};
    Fault fault = schedule.next();
    Duration next_sample{};
    Duration next_progress = progress_interval;

    while (record_.requests() < settings_.requests || record_.faults() < settings_.faults) {
      std::this_thread::sleep_for(std::min(fault.start, next_sample) - record_.elapsed());
      const Duration now = record_.elapsed();
      if (record_.problems() >= problems_to_give_up) return;
      if (now > settings_.time_limit) fail("the time limit came before enough requests and faults");
      if (now >= fault.start) faults.push_back(inflict(std::exchange(fault, schedule.next())));
      faults.remove_if([](const auto& begun) { return begun.wait_for(0s) == std::future_status::ready; });
      if (now >= next_sample) {
        audit_.sample();
        next_sample = now + sampling_interval;
      }
      if (now >= next_progress) {
        record_.say(fmt::format("{} requests, {} faults, {} problems", record_.requests(), record_.faults(),
                                record_.problems()));
        next_progress += progress_interval;
      }
    }
  }

  std::future<void> inflict(const Fault& fault) {
    record_.add_fault(fault.kind->name, fmt::format("{} for {} ms", fault.target, fault.length / 1ms));
    return std::async(std::launch::async, [this, fault] { noting_problems([&] { network_.suffer(fault); }); });
  }

  void report_on_first_cache() {
    const auto count = [this](const std::string& name) {
      return network_.testbed().metric(first_cache, "translucent_cache_" + name);
    };
    const double resumed = count("resumed_bodies_total");
    fmt::print("The first cache had {:.0f} hits, gave up {:.0f} next hops and resumed {:.0f} bodies.\n",
               count("requests_total{outcome=\"hit\"}"), count("next_hop_failures_total"), resumed);
    fmt::print("The origins got {} requests.\n", origins_.requests());
    fmt::print("The corrupt cache lied {} times.\n", registry_.lies());
    if (registry_.leaks() > 0) fail("the name of a private layer has reached another cache");
    if (registry_.lies() == 0 && !settings_.is_brief) fail("no cache has asked the corrupt one");
    if (resumed == 0 && !settings_.is_brief) fail("no fault made the first cache resume a body");
  }

  void hand_over_logs() const {
    if (!settings_.logs.empty()) create_directories(settings_.logs);
    for (const std::string& daemon : network_.daemons()) {
      const std::string log = network_.testbed().log(daemon);
      if (!settings_.logs.empty()) {
        testbed::write_file(settings_.logs / daemon, log);
      } else if (record_.problems() > 0) {
        fmt::print("--- the end of the log of {}\n{}", daemon,
                   log.substr(log.size() - std::min(log.size(), log_tail_size)));
      }
    }
  }

  const Settings& settings_;
  Network network_;
  Record record_{settings_.is_verbose};
  Origins origins_{network_.testbed().site(), settings_.spoil_every, record_};
  Registry registry_{network_.testbed().site()};
  Audit audit_{network_, record_};
};

int run_soak(Settings settings) {
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  fmt::print("Soaking with --seed {}, for at least {} requests and {} faults\n", settings.seed, settings.requests,
             settings.faults);
  return Soak{settings}.run() ? 0 : 1;
}

}  // namespace
}  // namespace translucent::soak

int main(int argc, char** argv) {
  return translucent::run_plan("soak", "Checks every response through a network of caches while faults strike it.",
                               argc, argv, translucent::soak::run_soak);
}
