// How the real cache's start-up time, memory and hit time depend on the number of objects on its disk.
//
// Three caches run side by side, with no memory tier, on stores of 1, a tenth of N, and N objects. One client asks each
// in turn for random objects, so that whatever else the machine does falls on all of them alike. It asks for up to a
// million objects of 1 KiB, which are evenly spread. Any others are empty, so that all fits in the page cache.
#include <fcntl.h>
#include <unistd.h>

#include <fstream>
#include <random>

#include "cache/store/store.h"
#include "common/daemon/program.h"
#include "common/random.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"

namespace translucent {
namespace {

namespace fs = std::filesystem;
using Microseconds = std::chrono::duration<double, std::micro>;

constexpr std::uint64_t disk_size = 100 * gibibyte;
constexpr unsigned most_asked_for = 1'000'000;
constexpr int rounds = 21;
constexpr int requests_per_round = 10'000;

std::string url_of(unsigned number) {
  return fmt::format("http://mirror/debian/pool/main/p/package-{0}/package-{0}_1.0-1_amd64.deb", number);
}

std::string body_of(unsigned number) {
  return fmt::format("{:.<1024}", number);
}

unsigned stride_for(unsigned count) {
  return (count + most_asked_for - 1) / most_asked_for;
}

/// Through the store's own code, which is many times quicker than through HTTP.
void fill(const fs::path& directory, unsigned count) {
  const http::Identity identity{"bench", 1};
  Metrics metrics;
  cache::Store store{{0, {{directory, {disk_size}}}}, identity, metrics};
  const http::Fields fields{{"Server", "Apache"},
                            {"Content-Type", "application/vnd.debian.binary-package"},
                            {"Last-Modified", "Sun, 06 Nov 2022 08:49:37 GMT"},
                            {"ETag", "\"400-5ecc969e0a640\""},
                            {"Cache-Control", "public, max-age=2592000"}};
  const bool shows_progress = isatty(STDERR_FILENO) != 0;
  const WallTime now = WallClock::now();
  const auto response = policy::Response::assess(http::response_with(200, fields), {}, {now, now});

  for (unsigned number = 0; number < count; ++number) {
    const auto body = std::make_shared<const std::string>(number % stride_for(count) == 0 ? body_of(number) : "");
    const auto store_write = store.begin(url_of(number), cache::Head::make(response, identity, {random_id()}),
                                         body->size(), cache::nobody());
    if (!store_write) fail("the store refused object {}", number);
    if (!body->empty()) store_write->append(body);
    store_write->commit();
    if (number % 1000 != 999) continue;
    const auto caught_up = store.list(INT64_MAX, cache::nobody());
    if (!testbed::eventually([&] { return caught_up->get() != nullptr; }, 10min)) fail("the disk has stopped");
    if (shows_progress) fmt::print(stderr, "\rStoring {} of {} objects", number + 1, count);
  }
  if (shows_progress) fmt::print(stderr, "\n");
}

/// One cache, and the client's connection to it.
class Subject {
 public:
  Subject(testbed::Testbed& net, std::string node, const fs::path& root, unsigned count)
      : net_{net}, node_{std::move(node)}, directory_{root / node_}, count_{count} {
    fill(directory_, count_);
    net_.kill(node_);
    net_.topology().set(node_, "--cache-dir", directory_.string()).set(node_, "--disk-size", std::to_string(disk_size));
  }

  /// The index is dropped from the page cache first, as after a reboot, and read back afterwards.
  void start() {
    const fs::path index = directory_ / "index.sqlite";
    const Descriptor file{checked(open(index.c_str(), O_RDONLY | O_CLOEXEC), "open the index")};
    syncfs(file.get());
    posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);

    const Instant began = Clock::now();
    net_.start(node_);
    client_.emplace(net_.connect("client", node_));
    hit();
    first_hit_ = Clock::now() - began;
    // The index's totals are known by then.
    if (!testbed::eventually([&] { return net_.metric(node_, "translucent_cache_disk_objects") == count_; }, 10min))
      fail("{} does not have all its objects", node_);
    first_write_ = Clock::now() - began;
    std::ifstream{index}.ignore(std::numeric_limits<std::streamsize>::max());
  }

  /// As after a crash, when it has to add up its index.
  void show_start_without_totals() {
    net_.stop(node_);
    fs::remove(directory_ / "totals");
    start();
    fmt::print("After a crash, with {} objects: first hit in {} ms, ready to store in {} ms\n", count_,
               first_hit_ / 1ms, first_write_ / 1ms);
  }

  void run_round() {
    const Instant began = Clock::now();
    for (int i = 0; i < requests_per_round; ++i) hit();
    hit_times_.push_back(Microseconds{Clock::now() - began} / requests_per_round);
    std::ranges::sort(hit_times_);
  }

  Microseconds hit_time() const { return hit_times_.at(hit_times_.size() / 2); }
  double memory() const { return static_cast<double>(net_.process(node_).peak_memory()); }

  void report() const {
    fmt::print("{:>10} {:>11} ms {:>14} ms {:>10.1f} MiB {:>9.1f} us\n", count_, first_hit_ / 1ms, first_write_ / 1ms,
               memory() / mebibyte, hit_time().count());
  }

 private:
  void hit() {
    const unsigned number = random_() % (count_ / stride_for(count_)) * stride_for(count_);
    client_->send(fmt::format("GET {} HTTP/1.1\r\nCache-Control: only-if-cached\r\n\r\n", url_of(number)));
    if (client_->read_response().body != body_of(number)) fail("object {} is not a right hit on {}", number, node_);
  }

  testbed::Testbed& net_;
  std::string node_;
  fs::path directory_;
  unsigned count_;
  std::mt19937 random_{97'662};
  std::optional<testbed::HttpStream> client_;
  Duration first_hit_{};
  Duration first_write_{};
  std::vector<Microseconds> hit_times_;
};

int measure(Arguments arguments) {
  if (arguments.size() != 2) throw UsageError{error("usage: store_scale EMPTY_DIRECTORY OBJECTS")};
  const unsigned count = valid(CountParser{1000, 100'000'000}(arguments[1]));
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  testbed::Testbed net{
      valid(testbed::Topology::parse("host client\ncache one\ncache tenth\ncache all\nlink client one tenth all"))
          .set(testbed::Role::cache, "--memory-size", "0")
          .set(testbed::Role::cache, "--client-timeout", "1h")};

  std::array subjects{Subject{net, "one", arguments[0], 1}, Subject{net, "tenth", arguments[0], count / 10},
                      Subject{net, "all", arguments[0], count}};
  for (Subject& subject : subjects) subject.start();
  for (int round = 0; round < rounds; ++round) {
    for (Subject& subject : subjects) subject.run_round();
  }

  fmt::print("   Objects      First hit    Ready to store    Peak memory     Hit time\n");
  for (const Subject& subject : subjects) subject.report();
  const auto& [one, tenth, all] = subjects;
  fmt::print("Memory for each object: {:.0f} bytes\nHit time against a tenth as many: {:.2f}\n",
             (all.memory() - one.memory()) / count, all.hit_time() / tenth.hit_time());
  for (Subject& subject : std::span{subjects}.subspan(1)) subject.show_start_without_totals();
  return 0;
}

}  // namespace
}  // namespace translucent

int main(int argc, char** argv) {
  return translucent::run_program("store_scale", argc, argv, translucent::measure);
}
