// How fast a cache with an empty disk reads a large object from a bucket, beside curl, and how much memory a huge one
// takes on its way up and down.
//
//   origin ── cache ── s3        curl runs on the cache's host.
#include "bench/harness.h"
#include "common/text.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"
#include "tests/registry/mock_registry.h"
#include "tests/s3/s3_server.h"

namespace translucent::bench {
namespace {

namespace fs = std::filesystem;
using testbed::S3Server;

struct BucketPlan {
  std::string scratch;
  std::uint64_t size = 0;
  std::uint64_t huge_size = 0;
  unsigned rounds = 0;
  bool uses_minio = false;

  Options options() {
    Options options;
    options.add({"scratch", "DIRECTORY", "for the server's objects and the cache's disk", "."}, scratch, parse_text);
    options.add({"size", "SIZE", "of the object whose rate is measured", "1G"}, size, parse_size);
    options.add({"huge-size", "SIZE", "of the one whose memory is; 0 leaves that out", "20G"}, huge_size, parse_size);
    options.add({"rounds", "N", "how often each rate is measured", "5"}, rounds, CountParser{1, 99});
    options.add_switch("minio", "use MinIO, and not SeaweedFS", uses_minio);
    return options;
  }
};

/// An empty bucket, and an origin with one object, of which each MiB begins with its number.
class Trial {
 public:
  Trial(const BucketPlan& plan, std::uint64_t size)
      : size_{size},
        root_{fs::absolute(plan.scratch) / "trial"},
        server_{net_, "s3", plan.uses_minio ? testbed::S3Kind::minio : testbed::S3Kind::seaweedfs, root_ / "bucket"} {
    net_.origin().handle("/object", [size](const testbed::ServedRequest&, testbed::HttpStream& stream) {
      std::string piece = testbed::noise(1, mebibyte);
      bool is_open = stream.send(fmt::format(
          "HTTP/1.1 200 OK\r\nETag: \"1\"\r\nCache-Control: max-age=86400\r\nContent-Length: {}\r\n\r\n", size));
      for (std::uint64_t sent = 0; is_open && sent < size; sent += piece.size()) {
        fmt::format_to(piece.data(), "{:016x}", sent);
        is_open = stream.send(std::string_view{piece}.substr(0, size - sent));
      }
    });
  }
  Trial(const Trial&) = delete;
  ~Trial() {
    server_.kill();
    net_.kill("cache");
    fs::remove_all(root_);
  }

  /// With an empty disk of that size.
  void start_cache(std::uint64_t disk_size) {
    net_.stop("cache");
    fs::remove_all(root_ / "disk");
    const std::string options = server_.options();
    testbed::Words& arguments = net_.topology().node("cache").arguments = {"--cache-dir", root_ / "disk", "--disk-size",
                                                                           std::to_string(disk_size)};
    for (const auto word : split(options)) arguments.emplace_back(word);
    net_.start("cache");
    if (!testbed::eventually([&] { return net_.metric("cache", "translucent_cache_bucket_up") == 1; }))
      fail("{}", net_.log("cache"));
  }

  /// Through the cache. Returns when the bucket has it.
  std::string checksum() {
    std::string sum = net_.shell("cache", "curl -sSf -x 127.0.0.1:3128 http://origin/object | cksum", 1h);
    const auto is_uploaded = [&] { return net_.metric("cache", "translucent_cache_bucket_waiting_changes") == 0; };
    while (!is_uploaded()) std::this_thread::sleep_for(200ms);
    check_that_origin_was_spared();
    return sum;
  }

  // In MiB a second, by curl's own clock.
  double rate_through_cache() {
    const double rate = rate_of({"--proxy", "127.0.0.1:3128", "http://origin/object"});
    check_that_origin_was_spared();
    return rate;
  }
  double rate_of_curl() const {
    testbed::Words arguments = S3Server::signing();
    arguments.push_back(server_.url() + "/" + server_.names().at(0));
    return rate_of(arguments);
  }

  /// The least that any cache has to do: a bare relay, which writes it to a file if it `stores`.
  double rate_of_relay(bool stores) const {
    const std::string command =
        fmt::format("curl -sSf '{}' {}/{} | tee {} | cat >/dev/null", fmt::join(S3Server::signing(), "' '"),
                    server_.url(), server_.names().at(0), stores ? (root_ / "copy").string() : "");
    const Instant start = Clock::now();
    net_.shell("cache", command, 1h);
    const std::chrono::duration<double> taken = Clock::now() - start;
    fs::remove(root_ / "copy");
    return static_cast<double>(size_) / mebibyte / taken.count();
  }

  void limit_link(std::uint64_t bits_per_second) const { net_.limit_rate("s3", "cache", bits_per_second); }
  double peak_mebibytes() { return static_cast<double>(net_.process("cache").peak_memory()) / mebibyte; }

 private:
  double rate_of(testbed::Words arguments) const {
    arguments.insert(arguments.begin(), {"curl", "-sSf", "-o", "/dev/null", "-w", "%{speed_download}"});
    const testbed::Outcome outcome = net_.run("cache", arguments, 1h);
    if (outcome.exit_code != 0) fail("{}", outcome.err);
    return std::stod(outcome.out) / mebibyte;
  }

  void check_that_origin_was_spared() {
    if (net_.origin().requests().size() != 1) fail("the origin was asked again: {}", net_.log("cache"));
  }

  testbed::Testbed net_{
      valid(testbed::Topology::parse("cache cache\nhost s3\norigin origin\nlink cache s3\nlink cache origin"))};
  std::uint64_t size_;
  fs::path root_;
  S3Server server_;
};

void compare_rates(const BucketPlan& plan) {
  Trial trial{plan, plan.size};
  trial.start_cache(2 * plan.size);
  trial.checksum();
  fmt::print("{:<14}{:<22}{:>13}{:>14}{:>8}{:>22}\n", "Link", "The cache", "curl, MiB/s", "Cache, MiB/s", "Share",
             "Share of curl | tee");
  for (const std::uint64_t gigabits : {0, 5, 1}) {
    if (gigabits > 0) trial.limit_link(gigabits * 1'000'000'000);
    for (const bool stores : {true, false}) {
      std::vector<std::array<double, 4>> rounds;
      for (unsigned round = 0; round < plan.rounds; ++round) {
        trial.start_cache(stores ? 2 * plan.size : mebibyte);
        const double direct = trial.rate_of_curl();
        const double cached = trial.rate_through_cache();
        rounds.push_back({cached / direct, direct, cached, trial.rate_of_relay(stores) / direct});
      }
      std::ranges::sort(rounds);
      const auto [share, direct, cached, relayed] = rounds[rounds.size() / 2];
      fmt::print("{:<14}{:<22}{:>13.0f}{:>14.0f}{:>8.2f}{:>22.2f}\n",
                 gigabits > 0 ? fmt::format("{} Gbit/s", gigabits) : "no limit",
                 stores ? "stores it on disk" : "only passes it on", direct, cached, share, relayed);
    }
  }
}

void show_memory(const BucketPlan& plan) {
  fmt::print("\n{:<14}{:<22}{:>16}{:>18}\n", "Object, MiB", "The cache", "Peak up, MiB", "Peak down, MiB");
  for (const bool stores : {true, false}) {
    for (const std::uint64_t size : {plan.size, plan.huge_size}) {
      Trial trial{plan, size};
      const std::uint64_t disk_size = stores ? size + gibibyte : mebibyte;
      trial.start_cache(disk_size);
      const std::string sum = trial.checksum();
      const double up = trial.peak_mebibytes();
      trial.start_cache(disk_size);
      if (trial.checksum() != sum) fail("the object has come down changed");
      fmt::print("{:<14}{:<22}{:>16.0f}{:>18.0f}\n", size / mebibyte,
                 stores ? "stores it on disk" : "only passes it on", up, trial.peak_mebibytes());
    }
  }
}

int measure_bucket(BucketPlan plan) {
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  setvbuf(stdout, nullptr, _IOLBF, 0);
  compare_rates(plan);
  if (plan.huge_size > 0) show_memory(plan);
  return 0;
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) {
  return translucent::run_plan("bucket_speed", "Measures the rate and the memory of large objects in a bucket.", argc,
                               argv, translucent::bench::measure_bucket);
}
