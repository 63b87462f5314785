#include "bench/proxies/lane.h"

#include <fcntl.h>
#include <sched.h>

#include <future>
#include <numeric>

#include "common/error.h"
#include "common/random.h"

namespace translucent::bench {
namespace {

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

double in_ms(Duration time) {
  return std::chrono::duration<double, std::milli>{time}.count();
}

void move_to_load_core() {
  cpu_set_t cores{};
  CPU_SET(load_core, &cores);
  checked(sched_setaffinity(0, sizeof cores, &cores), "run on the second core");
}

}  // namespace

Scratch::Scratch() : path{fmt::format("{}/../bench/store-{:x}", TRANSLUCENT_PROGRAMS, random_id())} {
  create_directory(path);
}

Scratch::~Scratch() {
  std::error_code ignored;
  remove_all(path, ignored);
}

Lane::Lane(Contender contender, const std::filesystem::path& files, bool is_chain)
    : net_{valid(testbed::Topology::parse(is_chain ? two_routers : one_link))}, contender_{std::move(contender)} {
  // Not the machine's choice: one that paces, as BBR does, spends more time on its timers than a proxy needs.
  for (const auto& node : net_.topology().nodes) net_.sysctl(node.name, "net.ipv4.tcp_congestion_control", "reno");
  origin_.emplace(Server::origin(net_, files));
  if (contender_.has_disk) contender_.setup.disk = scratch_.path;
  Setup setup = contender_.setup;
  for (const std::string& node : is_chain ? testbed::Words{"c2", "c1", "cc"} : testbed::Words{"cc"}) {
    servers_.push_back(Server::proxy(net_, node, contender_.product, setup));
    if (setup.options.find("--translucent") == std::string::npos) setup.parent = node;
  }
}

Duration Lane::processor_time_at_rest() const {
  const auto total = [this] {
    return std::transform_reduce(servers_.begin(), servers_.end(), Duration{}, std::plus{},
                                 std::mem_fn(&Server::processor_time));
  };
  Duration latest = total();
  const auto is_at_rest = [&] {
    std::this_thread::sleep_for(10ms);
    const Duration earlier = std::exchange(latest, total());
    return latest - earlier < 2ms;
  };
  if (!testbed::eventually(is_at_rest)) fail("the server does not come to rest");
  return latest;
}

Speed Lane::measure(Traffic traffic) {
  traffic.way = way();
  traffic.server = {net_.address("cc"), way() == Way::tls_port ? tls_port : testbed::Testbed::proxy_port};
  const std::uint64_t fetched_before = origin_requests(net_);
  Duration busy_before{};

  Tally tally;
  const auto run = [&] {
    move_to_load_core();
    net_.site().inside("client",
                       [&] { tally = download_all(traffic, [&] { busy_before = processor_time_at_rest(); }); });
  };
  std::async(std::launch::async, run).get();

  const Duration busy = processor_time_at_rest() - busy_before;
  const auto requests = static_cast<double>(tally.latencies.size());
  std::ranges::sort(tally.latencies);
  return {requests / std::chrono::duration<double>{tally.time}.count(),
          in_ms(tally.latencies.at(tally.latencies.size() * 99 / 100)), 1000 * in_ms(busy) / requests,
          in_ms(std::ranges::max(tally.waits)),
          static_cast<double>(origin_requests(net_) - fetched_before - 1) / requests};
}

void Lane::cool_down() {
  servers_.clear();
  syncfs(Descriptor{open(scratch_.path.c_str(), O_RDONLY)}.get());
  for (const auto& entry : std::filesystem::recursive_directory_iterator{scratch_.path}) {
    posix_fadvise(Descriptor{open(entry.path().c_str(), O_RDONLY)}.get(), 0, 0, POSIX_FADV_DONTNEED);
  }
  servers_.push_back(Server::proxy(net_, "cc", contender_.product, contender_.setup));
}

double quartile(std::vector<double> values, std::size_t number) {
  std::ranges::sort(values);
  return values[values.size() * number / 4];
}

}  // namespace translucent::bench
