// The instructions that the cache runs for a request of 1 KiB, counted by callgrind. Unlike a time, a count repeats on
// a busy machine. It leaves out the kernel's work.
//
//   origin ──── cache        The clients run on the origin's host.
#include <csignal>
#include <regex>

#include "bench/harness.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"

namespace translucent::bench {
namespace {

namespace fs = std::filesystem;
using testbed::Testbed;

constexpr double highest_ratio = 1.05;

struct Work {
  std::string_view name;
  bool is_hit;
  unsigned connections;
};

constexpr std::array works{Work{"hit", true, 1}, Work{"miss", false, 1}, Work{"hit", true, 64},
                           Work{"miss", false, 64}};

struct CountPlan {
  std::string program;
  std::string against;
  std::string profiles;
  unsigned requests = 0;

  Options options() {
    Options options;
    options.add({"program", "PROGRAM", "the cache", "translucent-cache"}, program, parse_text);
    options.add({"against", "PROGRAM", "another build of it, to compare with"}, against, parse_text);
    options.add({"requests", "N", "how many are counted for each row", "1280"}, requests, CountParser{64, 50'000});
    options.add({"profiles", "DIRECTORY", "where to leave each row's profile, for callgrind_annotate"}, profiles,
                parse_text);
    return options;
  }
};

/// A cache with one worker, under callgrind.
class CountedCache {
 public:
  CountedCache(const std::string& program, fs::path profile)
      : profile_{std::move(profile)},
        process_{net_.site().spawn("cache",
                                   {"valgrind", "--tool=callgrind", "--callgrind-out-file=" + profile_.string(),
                                    control_option_, program, "--threads", "1"},
                                   log_)} {
    const auto is_ready = [&] { return testbed::read_log(log_).find("ready") != std::string::npos; };
    if (!testbed::eventually(is_ready, 2min)) fail("{} did not start: {}", program, testbed::read_log(log_));
  }

  double instructions_per_request(const Work& work, unsigned requests) {
    std::vector<testbed::HttpStream> clients;
    while (clients.size() < work.connections) clients.push_back(net_.connect("origin", "cache"));
    // The first requests open connections and fill the allocator's caches.
    for (unsigned sent = 0; sent < 256; sent += work.connections) ask_on_each(clients, work);

    const std::size_t fetches_before = net_.origin().requests().size();
    tell_callgrind("zero");
    unsigned sent = 0;
    for (; sent < requests; sent += work.connections) ask_on_each(clients, work);
    tell_callgrind("dump");
    const std::size_t fetches = net_.origin().requests().size() - fetches_before;
    if (fetches != (work.is_hit ? 0 : sent)) fail("{} requests for a {} made {} fetches", sent, work.name, fetches);
    return instructions_in(fmt::format("{}.{}", profile_.string(), ++dumps_)) / sent;
  }

 private:
  static double instructions_in(const fs::path& dump) {
    constexpr std::string_view label = "\ntotals: ";
    const std::string text = testbed::read_log(dump);
    const std::size_t start = text.rfind(label);
    if (start == std::string::npos) fail("callgrind left no count in {}", dump.string());
    // callgrind_annotate takes a call that began before the count for the caller's own work, which hides all else.
    testbed::write_file(dump, std::regex_replace(text, std::regex{"\ncalls=0 "}, "\ncalls=1 "));
    return std::stod(text.substr(start + label.size()));
  }

  void tell_callgrind(const std::string& command) const {
    const testbed::Outcome outcome = net_.run("cache", {"vgdb", control_option_, command});
    if (outcome.exit_code != 0) fail("callgrind did not take the command {}: {}", command, outcome.err);
  }

  void ask_on_each(std::span<testbed::HttpStream> clients, const Work& work) {
    // So that the cache finds all requests at once, however the machine schedules the two.
    if (clients.size() > 1) process_.signal(SIGSTOP);
    std::vector<std::string> paths;
    for (const auto& client : clients) {
      paths.push_back(fmt::format("/size=1024/{:06}", work.is_hit ? 0 : ++objects_));
      client.send(fmt::format(
          "GET http://origin{} HTTP/1.1\r\nHost: origin\r\nUser-Agent: bench\r\nAccept: */*\r\n\r\n", paths.back()));
    }
    if (clients.size() > 1) process_.signal(SIGCONT);
    for (std::size_t i = 0; i < clients.size(); ++i) {
      if (clients[i].read_response().body != testbed::Origin::body(paths[i])) fail("{} came out wrong", paths[i]);
    }
  }

  Testbed net_{valid(testbed::Topology::parse("host cache\norigin origin\nlink cache origin"))};
  fs::path log_ = net_.file("cache.log");
  std::string control_option_ = "--vgdb-prefix=" + net_.file("vgdb").string();
  fs::path profile_;
  testbed::Process process_;
  unsigned objects_ = 0;
  unsigned dumps_ = 0;
};

std::vector<double> count_each_work(const CountPlan& plan, const std::string& program, std::string_view profile) {
  CountedCache cache{program.find('/') == std::string::npos ? program : fs::absolute(program).string(),
                     fs::absolute(plan.profiles.empty() ? "/run" : plan.profiles) / profile};
  std::vector<double> counts;
  counts.reserve(works.size());
  for (const Work& work : works) counts.push_back(cache.instructions_per_request(work, plan.requests));
  return counts;
}

int count_instructions(CountPlan plan) {
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  if (!plan.profiles.empty()) fs::create_directories(plan.profiles);
  const auto ours = count_each_work(plan, plan.program, "ours");
  const auto others = plan.against.empty() ? std::vector<double>{} : count_each_work(plan, plan.against, "other");

  bool is_met = true;
  fmt::print("{:<8}{:>12}{:>14}{}\n", "1 KiB", "Connections", "Instructions",
             others.empty() ? "" : "   Other build   Ratio");
  for (std::size_t row = 0; row < works.size(); ++row) {
    fmt::print("{:<8}{:>12}{:>14.0f}", works[row].name, works[row].connections, ours[row]);
    if (!others.empty()) fmt::print("{:>14.0f}{:>8.3f}", others[row], ours[row] / others[row]);
    fmt::print("\n");
    is_met = is_met && (others.empty() || ours[row] <= highest_ratio * others[row]);
  }
  return is_met ? 0 : 1;
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) {
  return translucent::run_plan("instruction_count",
                               "Counts the cache's instructions for a small hit and a small miss. It exits with 1 if "
                               "they are over 5% more than those of the other build.",
                               argc, argv, translucent::bench::count_instructions);
}
