// What a query costs the agent, with a small database and with a large one.
//
// Every cache has ranges, and a tenth of the caches, five at least, also serve all origins. Queries come for 65,536
// origins, each with its own host name, and half of them surely inside some range. `select` is the choice alone.
// `router` sends them through the real agent in batches of 64, and `agent_ns` is the processor time that it takes for
// each.
#include <benchmark/benchmark.h>

#include <bit>
#include <random>

#include "common/error.h"
#include "icp/encode.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"
#include "router-agent/rotation.h"

namespace translucent::agent {
namespace {

constexpr std::size_t query_count = 1 << 16;

struct Scene {
  struct Query {
    IpAddress origin;
    std::string url;
    std::vector<std::uint8_t> payload;
  };

  Scene(std::size_t cache_count, std::size_t range_count) : caches(cache_count) {
    std::mt19937 random{97'662};
    const auto any_address = [&] {
      auto bytes = std::bit_cast<IpAddress::V4>(static_cast<std::uint32_t>(random()));
      bytes[0] = 10;
      bytes[1] |= 128;
      return IpAddress{bytes};
    };
    std::vector<Prefix> ranges;
    while (ranges.size() < range_count) ranges.push_back(Prefix::around(any_address(), 26 + random() % 5));
    for (std::size_t i = 0; i < range_count; ++i) caches[i % cache_count].ranges.push_back(ranges[i]);
    for (std::size_t i = 0; i < cache_count; ++i) {
      caches[i].icp = {IpAddress{IpAddress::V4{10, 1, static_cast<std::uint8_t>(i >> 8), static_cast<std::uint8_t>(i)}},
                       3130};
      caches[i].weight = 1 + i % 3;
      if (i < std::max<std::size_t>(cache_count / 10, 5)) caches[i].ranges.push_back(all_addresses().front());
    }

    for (std::size_t i = 0; i < query_count; ++i) {
      Query query{i % 2 == 0 ? ranges[random() % range_count].base : any_address(),
                  fmt::format("http://site{}.example/file", i)};
      query.payload = icp::encode(icp::Query{.url = query.url}).value();
      queries.push_back(std::move(query));
    }
  }

  std::vector<Cache> caches;
  std::vector<Query> queries;
};

Scene scene_of(const benchmark::State& state) {
  return {static_cast<std::size_t>(state.range(0)), static_cast<std::size_t>(state.range(1))};
}

void select(benchmark::State& state, Policy policy) {
  const Scene scene = scene_of(state);
  const Rotation rotation{scene.caches, policy};
  Selector selector;
  for (const Scene::Query& query : scene.queries) selector.select(rotation, query.origin, query.url);

  for (std::size_t next = 0; state.KeepRunning(); ++next) {
    const Scene::Query& query = scene.queries[next % query_count];
    benchmark::DoNotOptimize(selector.select(rotation, query.origin, query.url));
  }
}

void router(benchmark::State& state, Policy policy) {
  constexpr std::size_t batch = 64;
  const Scene scene = scene_of(state);
  testbed::Testbed net{
      valid(testbed::Topology::parse("host asker\nagent r --edge\nhost far\nlink asker r\nlink r far"))};
  net.shell("asker", "ip route add 10.128.0.0/9 via 10.0.1.2");
  net.shell("r", "ip route add 10.128.0.0/9 via 10.0.2.2");
  net.shell("far", "ip route add local 10.128.0.0/9 dev lo");

  std::string database;
  for (const Cache& cache : scene.caches) {
    database += fmt::format("{} weight={} ranges={}\n", cache.icp.address, cache.weight, fmt::join(cache.ranges, ","));
  }
  testbed::write_file(net.file("caches"), database);
  net.stop("r");
  net.topology().node("r").arguments = {"--database", "{files}/caches", "--probe-interval", "0", "--rate-limit", "0"};
  net.topology().set("r", "--policy", name_of(policy));
  net.start("r");

  const testbed::UdpSocket client = net.udp_socket("asker");
  testbed::limit_waits(client.descriptor());
  std::size_t next = 0;
  const auto ask_a_batch = [&] {
    for (std::size_t i = 0; i < batch; ++i, ++next) {
      const Scene::Query& query = scene.queries[next % query_count];
      client.send({query.origin, icp::default_port}, query.payload);
    }
    for (std::size_t i = 0; i < batch; ++i) checked(recv(client.descriptor().get(), nullptr, 0, 0), "get an answer");
  };
  while (next < query_count) ask_a_batch();
  const Duration before = net.process("r").processor_time();
  while (state.KeepRunningBatch(batch)) ask_a_batch();
  state.counters["agent_ns"] = {static_cast<double>((net.process("r").processor_time() - before) / 1ns),
                                benchmark::Counter::kAvgIterations};
}

}  // namespace
}  // namespace translucent::agent

int main(int argc, char** argv) {
  using namespace translucent;
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
  for (const auto policy : {agent::Policy::round_robin, agent::Policy::hash, agent::Policy::least_load}) {
    const auto add = [&](std::string_view what, auto measure) {
      const std::string name = fmt::format("{}/{}", what, name_of(policy));
      return benchmark::RegisterBenchmark(name.c_str(), measure, policy)->Args({10, 10})->Args({1000, 100'000});
    };
    add("select", agent::select)->Iterations(5'000'000);
    add("router", agent::router)->Iterations(200'000)->UseRealTime();
  }
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
