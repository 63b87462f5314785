// How many locks a request takes that all workers share. Unlike a rate, that count means the same on two cores as
// on 64.
//
//   origin ── router ── cache        The clients run on the origin's host.
#include <fcntl.h>
#include <sys/mman.h>

#include <bit>

#include "bench/harness.h"
#include "bench/lock_counter/table.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"

namespace translucent::bench {
namespace {

using testbed::Testbed;

constexpr int workers = 16;
constexpr unsigned requests = 4096;

struct Work {
  std::string_view name;
  bool is_hit;
  testbed::Words options;
};

struct LockPlan {
  std::string against;

  Options options() {
    Options options;
    options.add({"against", "PROGRAM", "another build of the cache, to compare with"}, against, parse_text);
    return options;
  }
};

struct Counts {
  double in_all = 0;
  unsigned shared_locks = 0;
  double times_shared = 0;
};

/// A shard is taken by every worker too, but by few of the requests.
Counts counts_in(const LockTable& table) {
  Counts counts;
  for (const LockUse& use : table) {
    const double times = static_cast<double>(use.times) / requests;
    counts.in_all += times;
    if (std::popcount(use.workers.load()) < workers || times < 0.25) continue;
    ++counts.shared_locks;
    counts.times_shared += times;
  }
  return counts;
}

Counts count_locks(const std::string& program, const Work& work) {
  const Testbed net{
      valid(testbed::Topology::parse("host cache\ncache next\nagent router --cache {next}\norigin origin\nlink cache "
                                     "router\nlink router next\nlink router origin"))};
  const Descriptor file{checked(open(net.file("locks").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600), "make a file")};
  checked(ftruncate(file.get(), sizeof(LockTable)), "size a file");
  void* const start = mmap(nullptr, sizeof(LockTable), PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  if (start == MAP_FAILED) fail("cannot map a file: {}", errno_text());
  LockTable& table = *static_cast<LockTable*>(start);

  testbed::Words command{"env",
                         fmt::format("LD_PRELOAD={}", TRANSLUCENT_LOCK_COUNTER),
                         fmt::format("{}={}", lock_table_variable, net.file("locks").string()),
                         program,
                         "--threads",
                         std::to_string(workers)};
  for (const std::string& option : work.options)
    command.push_back(option == "DIR" ? net.file("store").string() : option);
  const testbed::Process cache = net.site().spawn("cache", command, net.file("cache.log"));
  if (!testbed::comes_to_log(net.file("cache.log"), "ready")) fail("{}", testbed::read_log(net.file("cache.log")));

  std::vector<testbed::HttpStream> clients;
  const auto ask_for = [&](unsigned first) {
    for (unsigned number = first; number < first + requests; ++number) {
      if (clients.size() < 2 * workers) clients.push_back(net.connect("origin", "cache"));
      testbed::HttpStream& client = clients[number % clients.size()];
      const std::string path = fmt::format("/size=1024/{}", number);
      client.send(fmt::format("GET http://origin{} HTTP/1.1\r\nHost: origin\r\n\r\n", path));
      if (client.read_response().body != testbed::Origin::body(path)) fail("{} came out wrong", path);
    }
  };
  ask_for(0);
  for (LockUse& use : table) use.times = use.workers = 0;
  ask_for(work.is_hit ? 0 : requests);
  const Counts counts = counts_in(table);
  munmap(start, sizeof(LockTable));
  return counts;
}

int count_all(LockPlan plan) {
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  const testbed::Words with_disk{"--cache-dir", "DIR"};
  const auto cells = [](const Counts& counts) {
    return fmt::format("{:>14}{:>8.1f}{:>11.1f}", counts.shared_locks, counts.times_shared, counts.in_all);
  };
  constexpr std::string_view heads = "  Shared locks   Times  All locks";
  fmt::print("{:<26}{}{}\n", "For a request of 1 KiB", heads, plan.against.empty() ? "" : "   and of the other build");
  for (const Work& work : std::vector<Work>{{"hit", true, {}},
                                            {"hit, with a disk", true, with_disk},
                                            {"miss", false, {}},
                                            {"miss that evicts", false, {"--memory-size", "4M"}},
                                            {"miss, with a disk", false, with_disk},
                                            {"miss, with --translucent", false, {"--translucent"}}}) {
    fmt::print("{:<26}{}{}\n", work.name, cells(count_locks("translucent-cache", work)),
               plan.against.empty() ? "" : cells(count_locks(std::filesystem::absolute(plan.against), work)));
  }
  return 0;
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) {
  return translucent::run_plan("lock_count",
                               "Counts the locks that a hit and a miss take, and those that all workers share.", argc,
                               argv, translucent::bench::count_all);
}
