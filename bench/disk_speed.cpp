// What three disks serve, against one. Each is a directory behind bindfs, which limits its rate and has no page cache.
#include <sys/mount.h>

#include <future>
#include <random>

#include "bench/harness.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"

namespace translucent::bench {
namespace {

using testbed::Testbed;

constexpr double least_ratio = 2.5;
/// With few, chance would give one disk far more than its share, and that one sets the pace.
constexpr unsigned objects = 900;
constexpr unsigned clients = 32;

struct DiskPlan {
  std::uint64_t rate = 0;
  Duration time{};

  Options options() {
    Options options;
    options.add({"rate", "SIZE", "what each disk reads in a second", "40M"}, rate, parse_size);
    options.add({"time", "TIME", "how long each store is read", "10s"}, time, parse_duration);
    return options;
  }
};

std::string path_of(unsigned number) {
  return fmt::format("/size=2M/{}", number);
}

void expect_right(testbed::HttpStream& client, unsigned number, const std::string& body) {
  client.send(fmt::format("GET http://origin{} HTTP/1.1\r\nHost: origin\r\n\r\n", path_of(number)));
  if (client.read_response().body != body) fail("object {} came out wrong", number);
}

/// In MiB a second.
double rate_with(unsigned disks, const DiskPlan& plan, const std::vector<std::string>& bodies) {
  Testbed net{valid(testbed::Topology::parse("cache cache\norigin origin\nlink cache origin"))};
  // Each process has mounts of its own, and only those below this reach the others.
  const std::filesystem::path root = net.file("disks");
  create_directory(root);
  checked(mount("shared", root.c_str(), "tmpfs", 0, nullptr), "mount a directory");
  checked(mount(nullptr, root.c_str(), nullptr, MS_SHARED, nullptr), "share its mounts");

  net.stop("cache");
  // That is room for the readers' buffers, and too little to keep one of these objects.
  testbed::Words& arguments = net.topology().node("cache").arguments = {"--memory-size", "31M"};
  std::vector<testbed::Process> servers;
  for (unsigned number = 0; number < disks; ++number) {
    const auto real = root / fmt::format("real{}", number);
    const auto slow = root / fmt::format("slow{}", number);
    create_directories(real / "store");
    create_directory(slow);
    servers.push_back(net.site().spawn(
        "cache", {"bindfs", "-f", "-o", "direct_io", fmt::format("--read-rate={}", plan.rate), real, slow},
        net.file("bindfs.log")));
    if (!testbed::eventually([&] { return exists(slow / "store"); }))
      fail("{}", testbed::read_log(net.file("bindfs.log")));
    arguments.insert(arguments.end(), {"--cache-dir", slow / "store"});
  }
  net.start("cache");
  testbed::HttpStream filler = net.connect("origin", "cache");
  for (unsigned number = 0; number < objects; ++number) expect_right(filler, number, bodies[number]);
  if (!testbed::eventually([&] { return net.metric("cache", "translucent_cache_disk_objects") == objects; }))
    fail("the disks have not taken all objects");

  for (unsigned number = 0; disks > 1 && number < disks; ++number) {
    const std::string sample =
        fmt::format(R"(translucent_cache_dir_bytes{{dir="{}/slow{}/store"}})", root.string(), number);
    fmt::print("Disk {} has {:.0f} MiB\n", number + 1, net.metric("cache", sample) / mebibyte);
  }

  const Instant start = Clock::now();
  const auto read_for_a_while = [&](unsigned seed) {
    testbed::HttpStream client = net.connect("origin", "cache");
    std::mt19937 random{seed};
    unsigned count = 0;
    for (; Clock::now() < start + plan.time; ++count) {
      const unsigned number = random() % objects;
      expect_right(client, number, bodies[number]);
    }
    return count;
  };
  std::vector<std::future<unsigned>> readers;
  while (readers.size() < clients) readers.push_back(std::async(std::launch::async, read_for_a_while, readers.size()));
  double mebibytes = 0;
  for (auto& reader : readers) mebibytes += 2.0 * reader.get();
  const std::chrono::duration<double> taken = Clock::now() - start;

  if (net.origin().requests().size() != objects) fail("some requests were no hits");
  net.stop("cache");
  return mebibytes / taken.count();
}

int compare_disks(DiskPlan plan) {
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  std::vector<std::string> bodies;
  while (bodies.size() < objects) bodies.push_back(testbed::Origin::body(path_of(bodies.size())));
  const double one = rate_with(1, plan, bodies);
  const double three = rate_with(3, plan, bodies);
  fmt::print("One disk:    {:6.1f} MiB/s\nThree disks: {:6.1f} MiB/s, or {:.2f} times as much\n", one, three,
             three / one);
  return three >= least_ratio * one ? 0 : 1;
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) {
  return translucent::run_plan("disk_speed", "Compares what three disks serve with what one does.", argc, argv,
                               translucent::bench::compare_disks);
}
